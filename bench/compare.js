// Sojourn beside connect-redis, through the express-session store interface. The method is in docs/performance.md.
import { setImmediate as nextTurn } from 'node:timers/promises'
import { parseArgs } from 'node:util'
import { prepareApplication } from './express-load.js'
import { heading, measure, median, row } from './measure.js'
import { onKafka, startRedis, startSojourn, stopAll, tempFolder } from './servers.js'
import { openStore } from './stores.js'
import { prepare } from './workload.js'

const { values: flags } = parseArgs({
  options: {
    only: { type: 'string', default: '' },
    rounds: { type: 'string', default: '5' },
    seconds: { type: 'string', default: '3' },
  },
})

const served = async (settings, client) => {
  const node = await startSojourn('serve', settings)
  return { target: { node: node.tcp, client }, stop: node.stop }
}
const kafka = (settings, client) => async () => served({ ...(await onKafka()), ...settings }, client)
const inProcess = (consistency) => async () => ({
  target: { openNode: { ...(await onKafka()), dataDir: tempFolder(), consistency } },
})

const BOTH = [64, 1]
const NO_COPIES = { cacheMegabytes: 0 }
const SETUPS = [
  { name: 'client to a node on Kafka', open: kafka(), write: BOTH, read: BOTH },
  { name: 'client to an embedded node', open: () => served({}), read: BOTH },
  {
    name: 'embedded, against `appendfsync always`',
    open: () => served({}),
    redis: ['--appendonly', 'yes', '--appendfsync', 'always'],
    write: BOTH,
  },
  { name: '`openNode` on Kafka, `fresh`', open: inProcess('fresh'), read: BOTH },
  { name: '`openNode` on Kafka, `local`', open: inProcess('local'), read: BOTH },
  { name: 'no copies, on Kafka', open: kafka({}, NO_COPIES), read: [64] },
  { name: 'no copies, embedded', open: () => served({}, NO_COPIES), read: [64] },
  { name: '20 KB sessions, on Kafka', open: kafka(), extraBytes: 19_500, write: [64] },
  { name: '`savePeriodSeconds: 0`, on Kafka', open: kafka({ savePeriodSeconds: 0 }), read: [64] },
  {
    name: 'a whole Express application, on Kafka',
    open: kafka(),
    application: true,
    write: [64],
    read: [64],
  },
]

async function openSide(target, { application, extraBytes }) {
  if (application) return prepareApplication(target)
  const { store, ...rest } = await openStore(target)
  const side = { ...rest, ...(await prepare(store, extraBytes)) }
  if (target.openNode?.consistency !== 'local') return side
  // A server's requests come through the event loop. These would never reach it, and the node would do no other work.
  return { ...side, read: (...worker) => nextTurn().then(() => side.read(...worker)) }
}

/** The JVM needs about 20 s of load before its timings settle, and gets it from the first row. */
let warmSeconds = 20

async function compare(title, sides, kind, inFlight) {
  const run = (side, seconds) => measure(side[kind], { inFlight, seconds, finish: side.finish })
  // At 64 in flight whatever the row has, or V8 would still be compiling, and some sessions would still be new.
  const warm = (side, seconds) => measure(side[kind], { inFlight: 64, seconds, finish: side.finish })
  await warm(sides[0], warmSeconds)
  await warm(sides[1], 3)
  warmSeconds = 10

  const rounds = [[], []]
  for (let round = 0; round < Number(flags.rounds); round++) {
    for (const side of round % 2 ? [1, 0] : [0, 1])
      rounds[side].push(await run(sides[side], Number(flags.seconds)))
  }
  const ratios = rounds[0].map(({ perSecond }, round) => perSecond / rounds[1][round].perSecond)
  const middle = (side, figure) => median(rounds[side].map((result) => result[figure]))
  const rate = (side) => Math.round(middle(side, 'perSecond')).toLocaleString('en')
  const latency = (side) => `${middle(side, 'p50').toFixed(2)} / ${middle(side, 'p99').toFixed(2)}`
  const spread = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`
  row(
    title,
    inFlight,
    `**${median(ratios).toFixed(2)}** (${spread})`,
    rate(0),
    rate(1),
    latency(0),
    latency(1),
  )
}

heading(
  'Request',
  'In flight',
  'Ratio (spread)',
  'Sojourn /s',
  'Redis /s',
  'Sojourn p50 / p99 ms',
  'Redis p50 / p99 ms',
)
for (const setup of SETUPS) {
  const wanted = ['write', 'read']
    .flatMap((kind) =>
      (setup[kind] ?? []).map((inFlight) => ({
        kind,
        inFlight,
        title: `${kind === 'read' ? 'Read' : 'Write'}, ${setup.name}`,
      })),
    )
    .filter(({ title, inFlight }) => new RegExp(flags.only).test(`${title} ${inFlight}`))

  // Each row has servers of its own, or it would meet the accesses that fall due from the row before.
  for (const { title, kind, inFlight } of wanted) {
    const [sojourn, redis] = [await setup.open(), await startRedis(...(setup.redis ?? []))]
    const sides = [await openSide(sojourn.target, setup), await openSide({ redis: redis.url }, setup)]
    await compare(title, sides, kind, inFlight)
    for (const side of sides) await side.close()
    await Promise.all([sojourn.stop?.(), redis.stop()])
  }
}
await stopAll()
