// A response that is sent in place of one whose held output was discarded.
import type { ServerResponse } from 'node:http'
import { describesAnswer } from './holding.js'

const METHODS = [
  ...['writeHead', 'flushHeaders', 'write', 'end', 'setHeader', 'setHeaders', 'appendHeader', 'removeHeader'],
  ...['getHeader', 'getHeaders', 'getHeaderNames', 'hasHeader'],
]
const FIELDS = ['statusCode', 'statusMessage', 'headersSent', 'writableEnded']

/** Makes it an error, with those of the response's headers that say nothing about the handler's answer. */
export function prepareSubstitute(substitute: ServerResponse, response: ServerResponse): void {
  substitute.statusCode = 500
  for (const [name, value] of Object.entries(response.getHeaders()))
    if (!describesAnswer(name) && name !== 'connection' && name !== ':status')
      substitute.setHeader(name, value!)
}

/** Forwards the response's methods and fields to the substitute from now on. */
export function redirectTo(substitute: ServerResponse, response: ServerResponse): void {
  for (const name of METHODS) {
    const value = (...args: unknown[]): unknown => {
      const result: unknown = Reflect.apply(Reflect.get(substitute, name) as () => unknown, substitute, args)
      return result === substitute ? response : result
    }
    Object.defineProperty(response, name, { value, writable: true, configurable: true })
  }
  for (const name of FIELDS) {
    Object.defineProperty(response, name, {
      configurable: true,
      get: () => Reflect.get(substitute, name) as unknown,
      set: (value) => Reflect.set(substitute, name, value),
    })
  }
}
