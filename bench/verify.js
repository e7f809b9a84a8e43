// What a proxy's check costs a node, beside a plain read over HTTP: node bench/verify.js [requests in each turn]
import assert from 'node:assert/strict'
import { Agent, get } from 'node:http'
import { each } from './measure.js'
import { startSojourn, usage } from './servers.js'

const REQUESTS = Number(process.argv[2] ?? 20_000)
const TURNS = 5
const SESSIONS = 100

const apiKey = 'a-benchmark'
const authorization = `Bearer ${apiKey}`
const node = await startSojourn('serve', { apiKey })
const agent = new Agent({ keepAlive: true })

const ids = []
await each(0, SESSIONS, 8, async (index) => {
  const response = await fetch(`${node.http}/v1/sessions`, {
    method: 'POST',
    headers: { authorization, 'content-type': 'application/json' },
    body: JSON.stringify({ principal: `user-${index}`, authType: 'password' }),
  })
  ids[index] = (await response.json()).id
})

const HEADERS = {
  '/v1/session': (id) => ({ authorization, 'session-id': id }),
  '/v1/verify': (id) => ({ authorization, cookie: `theme=dark; sid=${id}` }),
}

/** The node's processor time for each request, in microseconds. */
async function turn(path) {
  const before = usage(node.pid).cpuSeconds
  await each(0, REQUESTS, 64, async (index) => {
    const headers = HEADERS[path](ids[index % SESSIONS])
    const response = await new Promise((resolve, reject) =>
      get(node.http + path, { agent, headers }, resolve).on('error', reject),
    )
    assert.equal(response.resume().statusCode, 200)
  })
  return ((usage(node.pid).cpuSeconds - before) * 1e6) / REQUESTS
}

const costs = Object.fromEntries(Object.keys(HEADERS).map((path) => [path, []]))
// The first turn of each only warms the node up.
for (let count = 0; count <= TURNS; count++) for (const path in costs) costs[path].push(await turn(path))
for (const [path, [, ...all]] of Object.entries(costs)) {
  const sorted = all.map(Math.round).sort((a, b) => a - b)
  console.log(`GET ${path}: ${sorted[TURNS >> 1]} µs of node time (${sorted[0]} to ${sorted.at(-1)})`)
}
agent.destroy()
await node.stop()
