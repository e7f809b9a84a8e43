// A whole application, as a process of its own. Its argument is a target of `openStore`, as JSON.
import express from 'express'
import session from 'express-session'
import { openStore } from './stores.js'
import { attributesOf, MAX_AGE_MS } from './workload.js'

const { store, finish } = await openStore(JSON.parse(process.argv[2]))
const server = express()
  .use(
    session({
      store,
      secret: 'a benchmark',
      resave: false,
      saveUninitialized: false,
      cookie: { maxAge: MAX_AGE_MS },
    }),
  )
  .get('/login/:index', (request, response) =>
    response.json(Object.assign(request.session, attributesOf(Number(request.params.index))).views),
  )
  .get('/read', (request, response) => response.json(request.session.views))
  .get('/write', (request, response) => response.json(++request.session.views))
  .get('/finish', async (_, response) => response.json(Boolean(await finish?.())))
  .listen(0, '127.0.0.1', () => console.log(server.address().port))
