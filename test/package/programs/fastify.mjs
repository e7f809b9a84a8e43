import Fastify from 'fastify'
import { checkStore, load, passed, ROUTES, secret, sessions } from './common.mjs'

const { sojourn } = await load('sojourn-client/fastify')
const app = Fastify()
await app.register(sojourn, { sessions, secret, cookie: { secure: false } })
for (const [path, handler] of Object.entries(ROUTES)) app.get(path, async (request) => handler(request))
await app.listen({ port: 0, host: '127.0.0.1' })
await checkStore(app.server)
await app.close()
await passed()
