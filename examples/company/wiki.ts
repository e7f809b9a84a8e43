// A server with no Sojourn client, as it could be written in any language. Only nginx may be able to reach it.
import { createServer, type Server } from 'node:http'

export function wiki(): Server {
  return createServer((request, response) => {
    const user = decodeURIComponent(String(request.headers['sojourn-principal']))
    response.setHeader('Content-Type', 'text/plain; charset=utf-8').end(`The wiki, for ${user}\n`)
  })
}
