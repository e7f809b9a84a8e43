// Runs generated pairs and triples of overlapping requests. Each attribute must end as some order of the requests
// would leave it, or as connect-redis leaves it. `SEED` and `SCRIPTS` choose other requests, and more.
import { isDeepStrictEqual } from 'node:util'
import fc from 'fast-check'
import { deferred } from '#async'
import { Browser, meeting } from '../support/browser.js'
import { describeRedis, startRedis } from '../support/redis.js'
import { expressApp, fastifyApp, type StoreApp } from '../support/store-apps.js'
import { useRig } from './rig.js'

const NOW = 1_800_000_000_000
const sum = (numbers: number[]) => numbers.reduce((a, b) => a + b, 0)

/** Handlers by the part of the session that they use. `n` is 0 to 2, and `turn` differs between requests. */
const HANDLERS = {
  favourites: [
    (s, n) => (s.favourites ??= []).includes(n) || s.favourites.push(n),
    (s, n) => (s.favourites &&= s.favourites.filter((each) => each !== n)),
  ],
  basket: [
    (s, n, turn) => {
      const line = (s.basket ??= []).find(({ sku }) => sku === n)
      if (line) line.quantity++
      else s.basket.push({ sku: n, quantity: 1, addedAt: NOW + turn })
    },
  ],
  cart: [
    (s, n) => {
      ;(s.cart ??= { lines: [], total: 0 }).lines.push(5 + 10 * n)
      s.cart.total += 5 + 10 * n
    },
    (s) => s.cart?.lines.length && (s.cart.total -= s.cart.lines.pop()),
  ],
  checkout: [
    (s, n, turn) => {
      ;(s.checkout ??= { lines: [] }).lines.push({ sku: `item-${turn}`, price: 5 + n })
      s.checkout.total = sum(s.checkout.lines.map(({ price }) => price)).toFixed(2)
    },
    (s, _n, turn) => s.checkout?.lines[0]?.sku === 'item-0' && (s.checkout.lines[0].note = `note ${turn}`),
  ],
  login: [(s, n) => Object.assign(s, { name: `user ${n}`, roles: [`role ${n}`] })],
  place: [(s, n) => (s.place = [n, n + 0.5])],
  order: [
    (s, n) => {
      s.items = [...(s.items ?? []), 1 + n]
      s.count = s.items.length
    },
  ],
  files: [
    (s, _n, turn) => ((s.files ??= {})[`file-${turn}`] = 100 + turn),
    (s, n) => s.files && delete s.files[`file-${n}`],
  ],
  flash: [
    (s, _n, turn) => ((s.flash ??= {}).info ??= []).push(`message ${turn}`),
    (s) => delete s.flash?.info,
  ],
  user: [
    (s, n) => (s.user = { id: n, role: 'reader' }),
    (s, _n, turn) => s.user && (s.user = { ...s.user, seenAt: NOW + turn }),
    (s) => s.user?.id === 0 && (s.user.role = 'admin'),
    (s) => delete s.user,
  ],
  prefs: [
    (s, n) => ((s.prefs ??= {}).theme = `theme ${n}`),
    (s, n) => ((s.prefs ??= {}).language = `language ${n}`),
  ],
}

const requestsOn = (part: string, length: object) =>
  fc.array(
    fc.record({ part: fc.constant(part), which: fc.nat(HANDLERS[part].length - 1), n: fc.nat(2) }),
    length,
  )
const scripts = fc
  .constantFrom(...Object.keys(HANDLERS))
  .chain((part) =>
    fc.tuple(requestsOn(part, { maxLength: 3 }), requestsOn(part, { minLength: 2, maxLength: 3 })),
  )
  .map((lists) => {
    let turn = 0
    return lists.map((list) => list.map((request) => ({ ...request, turn: turn++ })))
  })

function handle(session, { part, which, n, turn }) {
  HANDLERS[part][which](session, n, turn)
  return session
}

const ordersOf = (requests: object[]): object[][] =>
  requests.flatMap((first) =>
    [[], ...ordersOf(requests.filter((other) => other !== first))].map((rest) => [first, ...rest]),
  )

/** All of the requests load the session before any saves, and they save in the order given. */
async function overlap(app: StoreApp, start: object, requests: object[]) {
  const browser = new Browser()
  await app.run(browser, ({ session }) => void Object.assign(session, structuredClone(start)))
  const loaded = meeting(requests.length)
  const turns = requests.map(() => deferred())
  const answers = requests.map((request, index) =>
    app.run(browser, async ({ session }) => {
      await loaded()
      await turns[index].promise
      handle(session, request as never)
    }),
  )
  for (const [index, turn] of turns.entries()) {
    turn.resolve()
    await answers[index]
  }
  return app.read(browser)
}

describeRedis('overlapping requests beside connect-redis', () => {
  const rig = useRig()
  let redis
  beforeAll(async () => void (redis = await startRedis()))
  afterAll(() => redis.stop())

  it.each([
    ['Express', expressApp, undefined],
    ['Fastify', fastifyApp, '11.1'],
    ['Fastify with @fastify/session 11.2', fastifyApp, '11.2'],
  ] as const)(
    'leave no state that nobody wrote in %s',
    async (name, startApp, fastifySession) => {
      const options = { maxAge: 600_000, rolling: false, fastifySession }
      const apps = await Promise.all(
        [rig.sessions, { redis: redis.client }].map((each) => startApp(each, options)),
      )
      rig.toClose.push(...apps)
      let keptMore = 0

      const property = fc.asyncProperty(scripts, async ([earlier, requests]) => {
        const start = JSON.parse(JSON.stringify(earlier.reduce(handle, { visited: true })))
        const [actual, inRedis] = await Promise.all(apps.map((app) => overlap(app, start, requests)))
        // Of three requests, two may merge, or not, before the third saves. So one of them may be lost, as in Redis.
        const orders = ordersOf(requests).filter(({ length }) => length >= 2)
        const serial = orders.map((order) =>
          JSON.parse(JSON.stringify(order.reduce(handle, structuredClone(start)))),
        )
        expect([inRedis, ...serial]).toContainEqual(actual)
        expect(actual.cart?.total ?? 0).toBe(sum(actual.cart?.lines ?? []))
        keptMore += Number(!isDeepStrictEqual(actual, inRedis))
      })
      const numRuns = Number(process.env.SCRIPTS ?? 250)
      await fc.assert(property, { seed: Number(process.env.SEED ?? 1) + name.length, numRuns })
      expect(keptMore).toBeGreaterThan(numRuns / 10)
    },
    600_000,
  )
})
