// An Express application at one of the stages of a move from Redis, for deploys.e2e-spec.ts.
import { RedisStore } from 'connect-redis'
import express from 'express'
import session from 'express-session'
import { createClient } from 'redis'
import { SessionClient } from 'sojourn-sessions'
import { SojournStore } from 'sojourn-sessions/express'

const [stage, redisPath, node] = process.argv.slice(2)
const old = new RedisStore({ client: await createClient({ socket: { path: redisPath } }).connect() })
const migrateFrom = stage === 'sojourn' ? undefined : { store: old, move: stage === 'second' }
const sessions = stage !== 'redis' && new SessionClient({ nodes: [node], timeoutMs: 20_000 })
const store = sessions ? new SojournStore({ sessions, migrateFrom }) : old

const app = express()
app.post('/migrate', async (_request, response) => response.json(await store.migrateAll()))
app.use(
  session({ store, secret: 'secret', resave: false, saveUninitialized: false, cookie: { maxAge: 600_000 } }),
)
app.post('/login/:user', (request, response, next) =>
  request.session.regenerate((error) => {
    if (error) return next(error)
    Object.assign(request.session, { passport: { user: request.params.user }, count: 0 })
    response.json({})
  }),
)
app.post('/count', (request, response) =>
  response.json({ count: request.session.passport && ++request.session.count }),
)
app.post('/me', (request, response) => response.json({ user: request.session.passport?.user }))
app.post('/logout', (request, response, next) =>
  request.session.destroy((error) => (error ? next(error) : response.json({}))),
)

const server = app.listen(0, '127.0.0.1', () => process.send(server.address().port))
process.on('disconnect', () => process.exit())
