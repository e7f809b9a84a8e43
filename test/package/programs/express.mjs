import assert from 'node:assert/strict'
import { once } from 'node:events'
import compression from 'compression'
import express from 'express'
import session from 'express-session'
import { browserOn, checkStore, load, passed, ROUTES, secret, sessions } from './common.mjs'

const { SojournStore } = await load('sojourn-client/express')
const store = new SojournStore({ sessions })
const withSession = session({ store, secret, resave: false, saveUninitialized: false })

for (const middleware of [
  [withSession],
  [compression(), withSession],
  [withSession, compression()],
  [withSession, store.holdHeaders()],
]) {
  const app = express().use(middleware)
  for (const [path, handler] of Object.entries(ROUTES))
    app.get(path, async (request, response) => response.json(await handler(request)))
  app.get('/stream', (request, response) => {
    request.session.text = 'x'.repeat(Number(request.query.length))
    response.write('[')
    response.flush?.()
    setTimeout(() => response.end(']'), 20)
  })
  const errors = []
  app.use(
    (error, _request, response, _next) =>
      errors.push(error.code) && (response.headersSent || response.sendStatus(500)),
  )
  const server = app.listen(0, '127.0.0.1')
  await once(server, 'listening')
  await checkStore(server)
  assert.deepEqual(errors, ['TOO_LARGE', 'TOO_LARGE'])
  assert.deepEqual(await browserOn(server).visit('/stream?length=1'), [])
  assert.equal(await browserOn(server).visit('/stream?length=2000000'), 500)
  server.close()
}
await passed()
