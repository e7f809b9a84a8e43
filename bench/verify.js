// What a reverse proxy's check costs a node, beside a read of the same session over HTTP.
import assert from 'node:assert/strict'
import { SessionClient } from 'sojourn-sessions'
import { figuresOf } from './compare.js'
import { httpClient } from './drivers.js'
import { each, measure } from './measure.js'
import { onKafka, portOf, startSojourn } from './servers.js'
import { timed } from './side.js'
import { attributesOf, pick, SESSIONS } from './workload.js'

const API_KEY = 'a-benchmark'
const IN_FLIGHT = 64
const WARM_SECONDS = 3
/** A node does not check it. */
const SIGNATURE = 'x'.repeat(43)

/** One whole run. Gives the figures of each request by its name. */
export async function compareChecks({ seconds = 1, rounds, maxWarm, settings }) {
  const node = await startSojourn('serve', { ...(await onKafka()), ...settings, apiKey: API_KEY })
  const ids = await fill(node)
  const get = httpClient(portOf(node.http))
  const authorization = `Bearer ${API_KEY}`
  const requests = {
    '`GET /v1/session`': async (index) => {
      const { body } = await get('/v1/session', { authorization, 'session-id': ids[index] })
      assert.ok(body.includes(`"principal":"user-${index}"`), body)
    },
    '`GET /v1/verify`': async (index) => {
      const cookie = `theme=dark; connect.sid=s%3A${ids[index]}.${SIGNATURE}`
      const { headers, body } = await get('/v1/verify', { authorization, cookie })
      assert.equal(headers['sojourn-principal'], `user-${index}`, body)
    },
  }
  const turn = (name, seconds) =>
    timed({ node: [node.pid] }, () =>
      measure((...worker) => requests[name](pick(...worker)), { inFlight: IN_FLIGHT, seconds }),
    )

  const turns = new Map(Object.keys(requests).map((name) => [name, []]))
  const order = [...turns.keys()]
  for (const name of order) await turn(name, Math.min(WARM_SECONDS, maxWarm))
  for (let round = 0; round < rounds; round++, order.reverse())
    for (const name of order) turns.get(name).push(await turn(name, seconds))
  await node.stop()
  return new Map([...turns].map(([name, all]) => [name, figuresOf(all)]))
}

/** Each session is accessed once, since a first access is always logged. */
async function fill(node) {
  const sessions = new SessionClient({ nodes: [node.tcp], apiKey: API_KEY })
  const ids = []
  await each(0, SESSIONS, IN_FLIGHT, async (index) => {
    const { id } = await sessions.create({ principal: `user-${index}`, attributes: attributesOf(index) })
    await sessions.access((ids[index] = id))
  })
  await sessions.close()
  return ids
}
