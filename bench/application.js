// The application of one side, as a process of its own. The benchmark calls these methods over the IPC channel.
import { once } from 'node:events'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { useHashTables } from '../dist/libs/integrations/src/express/hash-tables.js'
import { requirePeer } from './builds.js'
import { measure } from './measure.js'
import { openStores } from './stores.js'
import { attributesOf, MAX_AGE_MS, prepare } from './workload.js'

const workloads = []

const methods = {
  /** Fills a store that this process will drive by itself, and gives the workload's number. */
  async drive(target, extraBytes) {
    const opened = await openStores(target)
    const kinds = await prepare(opened, extraBytes)
    const { read } = kinds
    // A server's requests come through the event loop. These would never reach it, and the node would do no other work.
    if (target.openNode) kinds.read = (...worker) => nextTurn().then(() => read(...worker))
    return workloads.push({ ...kinds, finish: opened.finish }) - 1
  },

  measure(number, { kind, writes, ...load }) {
    const workload = workloads[number]
    return measure(workload[kind], { ...load, finish: writes ? workload.finish : undefined })
  },

  /** Starts a whole Express application, and gives its port. */
  async serve(target) {
    const {
      stores: [store],
      expressSession,
      finish,
    } = await openStores(target)
    const options = { secret: 'a benchmark', resave: false, saveUninitialized: false }
    const app = requirePeer(target.build, 'express')()
    // Sojourn's store does this by itself, and it speeds up Express whatever the store is.
    app.use((request, _response, next) => {
      useHashTables(request)
      next()
    })
    app.use(expressSession({ ...options, store, cookie: { maxAge: MAX_AGE_MS } }))
    const server = app
      .get('/login/:index', (request, response) =>
        response.json(Object.assign(request.session, attributesOf(Number(request.params.index))).views),
      )
      .get('/read', (request, response) => response.json(request.session.views))
      .get('/write', (request, response) => response.json(++request.session.views))
      .get('/finish', async (_, response) => response.json(Boolean(await finish?.())))
      .listen(0, '127.0.0.1')
    // The connections stay open while the other sides have their turns.
    server.keepAliveTimeout = 0
    await once(server, 'listening')
    return server.address().port
  },
}

process.on('message', async ([method, ...args]) => process.send(await methods[method](...args)))
// An exit, unlike the signal's default, writes a profile.
for (const event of ['SIGTERM', 'disconnect']) process.on(event, () => process.exit())
console.log('ready')
