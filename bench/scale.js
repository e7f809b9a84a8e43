// How a node on Kafka fares as its sessions grow tenfold. The method is in docs/performance.md. Linux only.
import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import { SessionClient } from 'sojourn-sessions'
import { each, heading, measure, median, quantile, row } from './measure.js'
import { onKafka, sojourn, startSojourn, stopAll, tempFolder, usage } from './servers.js'
import { attributesOf } from './workload.js'

const LARGE = Number(process.argv[2] ?? 1_000_000)
const SMALL = LARGE / 10
const PATIENT = { timeoutMs: 600_000 }

const log = await onKafka()
const dataDir = tempFolder()
let node, sessions
let peak = 0
setInterval(() => (peak = Math.max(peak, node ? usage(node.pid).megabytes : 0)), 250).unref()

/** The node's highest anonymous memory since this was last asked. */
function takePeak() {
  const megabytes = `${peak.toFixed(0)} MB`
  peak = 0
  return megabytes
}

async function startNode(settings) {
  const start = performance.now()
  node = await startSojourn('serve', { ...log, ...settings })
  sessions = new SessionClient({ nodes: [node.tcp], timeoutMs: 30_000 })
  return (performance.now() - start) / 1000
}

async function stopNode() {
  const { stop } = node
  node = undefined
  await sessions.close()
  await stop()
}

const anyOf = (count) => Math.floor(Math.random() * count)
const read = async (index) => assert.equal((await sessions.get(`id-${index}`)).principal, `user-${index}`)

async function growTo(from, count) {
  const notes = { cookie: { originalMaxAge: 86_400_000, httpOnly: true, path: '/' } }
  await each(from, count, 256, (index) =>
    sessions.create({
      id: `id-${index}`,
      principal: `user-${index}`,
      attributes: attributesOf(index),
      notes,
      maxInactiveSeconds: 86_400,
    }),
  )
  await each(0, 2 * SMALL, 64, () => read(anyOf(count)))
  await sessions.history({ limit: 1 }, PATIENT)

  const restarts = []
  for (let run = 0; run < 3; run++) {
    await stopNode()
    restarts.push(await startNode({ dataDir }))
  }
  const lookup = async () =>
    assert.equal((await sessions.find({ principal: `user-${anyOf(count)}` })).sessions.length, 1)
  await measure(lookup, { inFlight: 1, seconds: 3 })
  const { p50 } = await measure(lookup, { inFlight: 1, seconds: 3 })
  row(count.toLocaleString('en'), takePeak(), `${median(restarts).toFixed(2)} s`, `${p50.toFixed(2)} ms`)
}

async function idle() {
  await sleep(10_000)
  const before = usage(node.pid).cpuSeconds
  await sleep(30_000)
  row('An idle node', `${(((usage(node.pid).cpuSeconds - before) / 30) * 100).toFixed(1)}% of a core`)
}

async function newNode() {
  await stopNode()
  await promisify(execFile)(process.execPath, sojourn('snapshot', { ...log, dataDir: tempFolder() }))
  const seconds = await startNode({})
  assert.equal(await sessions.count(), LARGE)
  row(`A new node loads ${LARGE.toLocaleString('en')} sessions from a snapshot`, `${seconds.toFixed(1)} s`)
  const start = performance.now()
  await sessions.history({ limit: 1 }, PATIENT)
  row('It then folds their history', `${((performance.now() - start) / 1000).toFixed(0)} s`)
  row('Its peak anonymous memory', takePeak())
  await stopNode()
  await startNode({ dataDir })
}

async function massExpiry() {
  const scavenger = await startSojourn('scavenge', { ...log, graceSeconds: 0 })
  // Time enough to create them all, at a thousand a second.
  const due = Date.now() + 10_000 + SMALL
  await each(0, SMALL, 256, (index) =>
    sessions.create({ attributes: attributesOf(index), maxLifetimeSeconds: (due - Date.now()) / 1000 }),
  )
  await sleep(due - Date.now())

  const latencies = []
  let expired = 0
  const reading = (async () => {
    for (let start; expired < SMALL; latencies.push(performance.now() - start)) {
      start = performance.now()
      await read(anyOf(LARGE))
    }
  })()
  for (const giveUp = due + 300_000; expired < SMALL; await sleep(100)) {
    assert(Date.now() < giveUp, 'the scavenger did not finish')
    const active = /state="active"\} (\d+)/.exec(await (await fetch(`${node.http}/metrics`)).text())[1]
    expired = LARGE + SMALL - active
  }
  await reading
  row(
    `A scavenger expires ${SMALL.toLocaleString('en')} sessions that fall due at once`,
    `${((Date.now() - due) / 1000).toFixed(1)} s`,
  )
  row(
    'Reads meanwhile, one in flight',
    `${latencies.length.toLocaleString('en')}, p50 ${median(latencies).toFixed(1)} ms, p99 ${quantile(latencies, 0.99).toFixed(0)} ms, longest ${quantile(latencies, 1).toFixed(0)} ms`,
  )
  row("The node's peak anonymous memory meanwhile", takePeak())
  await scavenger.stop()
}

await startNode({ dataDir })
heading('Sessions', 'Peak anonymous memory', 'Restart', 'Lookup by principal, p50')
await growTo(0, SMALL)
await growTo(SMALL, LARGE)
console.log()
heading('With the larger number stored', 'Measured')
await idle()
await newNode()
await massExpiry()
await stopNode()
await stopAll()
