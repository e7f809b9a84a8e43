// Runs generated scripts on Sojourn and on connect-redis, one request at a time, and compares all that an
// application and a browser can see. `SEED` and `SCRIPTS` choose other scripts, and more.
import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { openNode } from '#in-process'
import { silent } from '../support/kafka.js'
import { stopAll, tempFolder } from '../support/processes.js'
import { describeRedis, startRedis } from '../support/redis.js'
import { expressApp, fastifyApp } from './differential/apps.js'
import { scriptsFrom, type Script } from './differential/scripts.js'

const SEED = Number(process.env.SEED ?? 1)
const SCRIPTS = Number(process.env.SCRIPTS ?? 12)
const AT_ONCE = 48
/** How far behind its plan a script may fall before a short lifetime could run out on one store alone. */
const LATE_MS = 250

const combinations = (options: object) =>
  Object.entries(options).reduce(
    (all, [name, values]) => all.flatMap((each) => values.map((value) => ({ ...each, [name]: value }))),
    [{}],
  )
const both = [false, true]
const FASTIFY = { rolling: both, saveUninitialized: both }
const EXPRESS = { ...FASTIFY, resave: both, unset: ['keep', 'destroy'] }

describeRedis('Sojourn beside connect-redis', () => {
  let redis, sessions, url
  const apps = new Map()
  const plans = new Map()
  let planCount = 0
  const server = createServer((request, response) => {
    const plan = plans.get(request.headers['plan'])
    plan.app(Object.assign(request, { plan }), response)
  })

  beforeAll(async () => {
    redis = await startRedis()
    sessions = await openNode({ dataDir: tempFolder(), logger: silent, maxInactiveSeconds: 86_400 })
    await once(server.listen(0, '127.0.0.1'), 'listening')
    url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/`
  })
  afterAll(async () => {
    server.close().closeAllConnections()
    await Promise.all([redis.stop(), sessions.close()])
    await stopAll()
  })

  /** It sends its cookie even after the date, since it is the store that must end the session. */
  function browserOn(app) {
    const ids: string[] = []
    let cookie = ''
    return async (request) => {
      const plan = { ...request, app, headersArrived: undefined as unknown, seen: [] }
      const name = String(planCount++)
      plans.set(name, plan)
      const opening = fetch(url, { redirect: 'manual', headers: { cookie, plan: name } })
      plan.headersArrived = opening
      const response = await opening
      const body = await response.text()
      plans.delete(name)

      const cookies = response.headers.getSetCookie().map((line) => {
        const [pair, ...settings] = line.split('; ') as [string]
        if (/^(connect\.sid|sessionId)=/.test(pair)) cookie = pair
        if (!ids.includes(pair)) ids.push(pair)
        const expires = settings.find((each) => each.startsWith('Expires='))
        const expiresIn = expires && Math.max(-1000, Date.parse(expires.slice(8)) - Date.now())
        return { id: ids.indexOf(pair), settings: settings.filter((each) => each !== expires), expiresIn }
      })
      const headers = [...response.headers].filter(([name]) => name !== 'date' && name !== 'set-cookie')
      return { status: response.status, headers, body, cookies, seen: plan.seen }
    }
  }

  /** Times agree within Sojourn's save period, and a header's date within its whole second. */
  function withTolerance(expected) {
    const near = (ms, withinMs) =>
      typeof ms === 'number'
        ? {
            asymmetricMatch: (other) => typeof other === 'number' && Math.abs(other - ms) <= withinMs,
            toAsymmetricMatcher: () => `about ${ms}`,
            $$typeof: Symbol.for('jest.asymmetricMatcher'),
          }
        : ms
    for (const cookie of expected.cookies) cookie.expiresIn = near(cookie.expiresIn, 1000 + LATE_MS)
    for (const { times } of expected.seen.filter((each) => each.times)) {
      times.maxAge = near(times.maxAge, Math.min(60_000, times.originalMaxAge / 20) + LATE_MS)
      times.originalMaxAge = near(times.originalMaxAge, 100)
    }
    return expected
  }

  /** Gives false if the stores differed after the machine had fallen behind, which proves nothing. */
  async function compare(makeApp, options, { requests, ...settings }: Script) {
    const key = JSON.stringify([makeApp.name, options, settings])
    const backends = [{ redis: redis.client }, { sessions }]
    if (!apps.has(key))
      apps.set(key, Promise.all(backends.map((each) => makeApp(each, { ...options, ...settings }))))
    const browsers = (await apps.get(key)).map(browserOn)

    let plannedAt = performance.now()
    const last = { waitMs: 0, steps: [], answer: 'json' }
    for (const [index, request] of [...requests, last].entries()) {
      await sleep(request.waitMs)
      plannedAt += request.waitMs
      const [expected, actual] = await Promise.all(browsers.map((visit) => visit(request)))
      try {
        expect(actual).toEqual(withTolerance(expected))
      } catch (error) {
        if (performance.now() - plannedAt > LATE_MS) return false
        const script = requests.slice(0, index + 1).map((each) => JSON.stringify(each))
        throw new Error(`seed ${SEED}, ${key}:\n${script.join('\n')}`, { cause: error })
      }
    }
    return true
  }

  it.each([
    ['Express', expressApp, combinations({ ...EXPRESS, holdHeaders: [false] }), 1],
    ['Express with holdHeaders', expressApp, combinations({ ...EXPRESS, holdHeaders: [true] }), 1],
    ['Fastify', fastifyApp, combinations({ ...FASTIFY, version: ['11.1'] }), 3],
    ['Fastify with @fastify/session 11.2', fastifyApp, combinations({ ...FASTIFY, version: ['11.2'] }), 3],
  ])(
    'cannot be told from it in %s',
    async (name, makeApp, settings, share) => {
      const scripts = scriptsFrom(SEED + name.length, settings.length * SCRIPTS * share)
      let runs = scripts.map(
        (script, index) => () => compare(makeApp, settings[index % settings.length], script),
      )
      // A run that proved nothing is made again, with less company.
      for (let atOnce = AT_ONCE; runs.length > 0; atOnce = Math.ceil(atOnce / 3)) {
        const queue = runs.values()
        runs = []
        const work = async () => {
          for (const run of queue) if (!(await run())) runs.push(run)
        }
        await Promise.all(Array.from({ length: atOnce }, work))
      }
    },
    SCRIPTS * 30_000,
  )
})
