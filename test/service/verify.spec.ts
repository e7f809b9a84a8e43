import fc from 'fast-check'
import { SessionClient } from '#client'
import { GENERATION_ATTRIBUTE, ISSUER_NOTE } from '#contract'
import { startSessionApi } from '#session-api'
import { parseSettings } from '#settings'
import type { Service } from '../../libs/host/src/service.js'
import { LOGINS, nestLogins, STORE_LOGINS, type LoginApp } from '../support/logins.js'
import { eventually, http, metric, stopAll, tempFolder } from '../support/processes.js'
import { keyEntry, nestClient } from './wire.js'

let node: Service
let sessions: SessionClient
const lines: string[] = []
const apps: LoginApp[] = []

beforeAll(async () => {
  const applications = {
    shop: {
      keys: [keyEntry('proxy', 'verify'), keyEntry('web', 'sessions', 'admin'), keyEntry('feed', 'events')],
    },
    blog: { keys: [keyEntry('blog', 'verify')] },
  }
  const log = (...parts: unknown[]) => void lines.push(JSON.stringify(parts))
  const settings = parseSettings({ dataDir: tempFolder(), httpPort: 0, tcpPort: 0, applications })
  node = await startSessionApi(settings, { debug: log, info: log, warn: log, error: log })
  await node.ready()
  sessions = new SessionClient({ nodes: [node.tcp!], apiKey: 'web' })
})
afterEach(() => Promise.all(apps.splice(0).map((app) => app.close())))
afterAll(async () => {
  await sessions.close()
  await node.close()
  await stopAll()
})

const verify = (cookie?: string, query = '', apiKey = 'proxy') =>
  http(node, `GET /v1/verify${query}`, { apiKey, headers: cookie === undefined ? {} : { cookie } })

/** The principal if the visitor is admitted, and otherwise the status and the code. */
async function verdict(...request: Parameters<typeof verify>) {
  const { status, headers, body } = await verify(...request)
  expect(headers.get('cache-control')).toBe('no-store')
  if (status === 200) return decodeURIComponent(headers.get('sojourn-principal')!)
  expect([headers.get('sojourn-error'), headers.get('sojourn-principal')]).toEqual([body.code, null])
  return `${status} ${body.code}`
}

const NOBODY = '401 LOGIN_REQUIRED'
const STEP_UP = '401 STEP_UP_REQUIRED'
const cookieOf = async (principal?: string, authType?: string) =>
  `sid=${(await sessions.create({ principal, authType })).id}`
const using = async (app: Promise<LoginApp>) => apps[apps.push(await app) - 1]!

describe('a cookie', () => {
  it.each(Object.keys(LOGINS))(
    'of %s counts from its login to its logout, under any name',
    async (library) => {
      const app = await using(LOGINS[library]!(sessions))
      const anonymous = await app.visit()
      expect(await verdict(anonymous)).toBe(NOBODY)
      const cookie = await app.login('ada', anonymous)
      expect([await verdict(cookie), await verdict(anonymous)]).toEqual(['ada', NOBODY])

      const renamed = cookie.replace(/^[^=]+/, 'shop')
      expect([await verdict(renamed), await verdict(renamed, '?cookie=blog,shop')]).toEqual([NOBODY, 'ada'])
      expect(await verdict(cookie, '?cookie=shop')).toBe(NOBODY)
      expect(await verdict(cookie.replace(/=(.*)/, '="$1"'))).toBe('ada')

      await app.logout(cookie)
      expect(await verdict(cookie)).toBe(NOBODY)
    },
  )

  it.each(['__Host-', '__Secure-', '__Http-', '__Host-Http-'])(
    'of ours is found after %s',
    async (prefix) => {
      const app = await using(nestLogins(sessions, { name: `${prefix}sid` }))
      expect(await verdict(await app.login('ada'))).toBe('ada')
    },
  )

  it.each(Object.keys(STORE_LOGINS))('of %s may hold an id of any form', async (library) => {
    for (const form of ['with.dots.', 'ünï/cöde+%41 ;=', 'a.' + 'b'.repeat(43)]) {
      const newId = () => form + crypto.randomUUID()
      const app = await using(STORE_LOGINS[library](sessions, { newId }))
      expect(await verdict(await app.login('ada'))).toBe('ada')
    }
  })

  it('opens no session of another application', async () => {
    expect(await verdict(await cookieOf('ada'), '', 'blog')).toBe(NOBODY)
  })

  it('opens no session that had its id before its login, in another store', async () => {
    const attributes = { [GENERATION_ATTRIBUTE]: 'sealed' }
    expect(await verdict(`sid=${(await sessions.create({ principal: 'ada', attributes })).id}`)).toBe(NOBODY)
  })

  it('that is junk is refused, and hides no login beside it', async () => {
    const live = await cookieOf('ada')
    const signature = `.${'A'.repeat(43)}`
    const encoded = fc
      .json()
      .map((json) => `@fastify/session:v1.${Buffer.from(json).toString('base64url')}${signature}`)
    const pieces = [
      's:',
      's%3A',
      '.',
      '%',
      '%00',
      '%ED%A0%80',
      '"',
      '=',
      'é',
      'sj.',
      'f'.repeat(32),
      'x'.repeat(300),
    ]
    const piece = fc.oneof(fc.constantFrom(...pieces, signature, '@fastify/session:v1.'), encoded)
    const junk = fc.tuple(
      fc.constantFrom('sid', 'connect.sid', 'sessionId'),
      fc.array(piece, { maxLength: 4 }),
    )
    const property = fc.asyncProperty(junk, async ([name, parts]) => {
      const cookie = `${name}=${parts.join('')}`
      expect([await verdict(cookie), await verdict(`${cookie}; ${live}`)]).toEqual([NOBODY, 'ada'])
    })
    await fc.assert(property, { seed: 1, numRuns: 150 })
    for (const cookie of [undefined, '', ';;=;sid', `x${live}`, `theme=a,${live}`])
      expect(await verdict(cookie)).toBe(NOBODY)
  })
})

describe('several cookies', () => {
  it('admit the one login among them, in any order', async () => {
    const cookies = ['sid=ended', await cookieOf(), await cookieOf('ada')]
    expect(await verdict(cookies.join('; '))).toBe('ada')
    expect(await verdict(cookies.toReversed().join('; '))).toBe('ada')
    expect(await verdict(cookies.slice(0, 2).join('; '))).toBe(NOBODY)
  })

  it('admit nobody if they are logins of different users, however many others come between', async () => {
    const [planted, own] = [await cookieOf('eve', 'passkey'), await cookieOf('ada')]
    const filler = Array.from({ length: 40 }, (_, index) => `sid=${index}`).join('; ')
    for (const cookie of [`${planted}; ${own}`, `${planted}; __Host-${own}`, `${planted}; ${filler}; ${own}`])
      expect([await verdict(cookie), await verdict(cookie, '?authType=passkey')]).toEqual([NOBODY, NOBODY])
    expect(await verdict(`${planted}; __Host-${own}`, '?cookie=__Host-sid')).toBe('ada')
  })

  it('admit nobody if two providers gave them the same principal', async () => {
    const logins = ['hub', 'lab'].map((issuer) =>
      sessions.create({ principal: '1', notes: { [ISSUER_NOTE]: issuer } }),
    )
    expect(await verdict((await Promise.all(logins)).map(({ id }) => `sid=${id}`).join('; '))).toBe(NOBODY)
  })

  it("admit whichever of one user's logins is strong enough", async () => {
    const cookie = `${await cookieOf('ada', 'password')}; connect.${await cookieOf('ada', 'passkey')}`
    expect((await verify(cookie, '?authType=passkey')).headers.get('sojourn-auth-type')).toBe('passkey')
    expect(await verdict(cookie, '?authType=otp')).toBe(STEP_UP)
  })
})

describe('the answer', () => {
  it('has the names as text, and nothing else of the session', async () => {
    const [principal, authType] = [' Zoë 😀\r\nSojourn-Handle: 0, 100%41+', 'pass\tkey']
    const { id, handle } = await sessions.create({ principal, authType, attributes: { cart: 'a-value' } })
    const { status, headers, text } = await verify(`sid=${id}`)
    expect([status, text]).toEqual([200, ''])
    expect(Object.fromEntries([...headers].filter(([name]) => name.startsWith('sojourn')))).toEqual({
      'sojourn-principal': encodeURIComponent(principal),
      'sojourn-handle': handle,
      'sojourn-auth-type': 'pass%09key',
    })
    expect(JSON.stringify([...headers])).not.toMatch(new RegExp(`a-value|etag|${id}`))
    expect((await verify(await cookieOf('ada'))).headers.has('sojourn-auth-type')).toBe(false)
  })

  it.each([
    ['https://hub.example/realms/a', 'hub.example%2Frealms%2Fa'],
    [
      'Zoë 😀\r\nSojourn-Principal: root, %41',
      'Zo%C3%AB%20%F0%9F%98%80%0D%0ASojourn-Principal%3A%20root%2C%20%2541',
    ],
    [undefined, null],
    ['', null],
    ['\ud800', null],
    [{ name: 'hub.example' }, null],
  ])('gives the issuer %j as %j', async (issuer, header) => {
    const { id } = await sessions.create({ principal: 'ada', notes: { [ISSUER_NOTE]: issuer } })
    const { headers } = await verify(`sid=${id}`)
    expect([headers.get('sojourn-issuer'), headers.get('sojourn-principal')]).toEqual([header, 'ada'])
  })

  it('has its issuer described in the OpenAPI document', async () => {
    // The document needs the schemas that the build makes, so a node that runs from source cannot serve it.
    const { openApiDocument } = await import('../../dist/apps/session-api/src/openapi/document.js')
    const { responses } = openApiDocument().paths['/v1/verify'].get
    expect(responses[200].headers['Sojourn-Issuer']).toMatchObject({
      description: expect.stringContaining('Percent-encoded'),
      schema: { type: 'string' },
    })
  })

  it('asks for a step-up after a weaker or older login, until the next one', async () => {
    const { id } = await sessions.create({ principal: 'ada', authType: 'password' })
    expect(await verdict(`sid=${id}`, '?authType=passkey,password')).toBe('ada')
    expect(await verdict(`sid=${id}`, '?authType=passkey')).toBe(STEP_UP)
    expect(await verdict(await cookieOf(), '?authType=passkey')).toBe(NOBODY)

    const query = '?authenticatedWithinSeconds=2'
    await eventually(async () => (await verdict(`sid=${id}`, query)) === STEP_UP)
    await eventually(async () => {
      await sessions.update(id, { principal: 'ada' })
      return (await verdict(`sid=${id}`, query)) === 'ada'
    })
  })

  it('challenges a visitor otherwise than a caller with no key', async () => {
    const { headers } = await verify(await cookieOf('ada'), '?authType=passkey')
    expect(headers.get('www-authenticate')).toBe('Sojourn error="STEP_UP_REQUIRED"')
    expect((await verify('', '', 'wrong')).headers.get('www-authenticate')).toBe('Bearer')
  })

  it.each(['', '; sid=ended'])(
    'counts as an access unless extend is false (other cookies: "%s")',
    async (others) => {
      const { id } = await sessions.create({ principal: 'ada' })
      await verify(`sid=${id}${others}`, '?extend=false')
      expect((await sessions.get(id))!.isNew).toBe(true)
      await verify(`sid=${id}${others}`)
      expect((await sessions.get(id))!.isNew).toBe(false)
    },
  )

  it.each(['fresh', 'strict', 'local'])(
    'counts as no access if it is a refusal, when %s',
    async (consistency) => {
      const [anonymous, ada, eve] = await Promise.all(
        [undefined, 'ada', 'eve'].map((principal) => sessions.create({ principal, authType: 'password' })),
      )
      const moved = await sessions.create({
        principal: 'ada',
        attributes: { [GENERATION_ATTRIBUTE]: 'sealed' },
      })
      const check = (held: { id: string }[], needs = '') =>
        verdict(held.map(({ id }) => `sid=${id}`).join('; '), `?consistency=${consistency}${needs}`)
      const untouched = () =>
        Promise.all([anonymous, moved, ada, eve].map(async ({ id }) => (await sessions.get(id))!.isNew))

      for (const held of [[anonymous], [moved], [ada, eve]]) expect(await check(held)).toBe(NOBODY)
      for (const held of [[ada], [anonymous, ada]])
        expect(await check(held, '&authType=passkey')).toBe(STEP_UP)
      await eventually(() => Date.now() > Date.parse(ada.authenticatedAt!) + 1000)
      expect(await check([ada], '&authenticatedWithinSeconds=1')).toBe(STEP_UP)
      expect(await untouched()).toEqual([true, true, true, true])

      expect(await check([anonymous, ada])).toBe('ada')
      await eventually(async () => expect(await untouched()).toEqual([true, true, false, true]))
    },
  )

  it('costs one call, and none for a visitor with no cookie', async () => {
    const cookie = await cookieOf('ada')
    const calls = () => metric(node, 'calls_total{method="verify"}')
    const before = await calls()
    await verify(`theme=dark; ${cookie}; ${cookie}`)
    await verify('theme=dark')
    expect(await calls()).toBe(before + 1)
  })
})

describe("a proxy's own mistake", () => {
  it.each([
    ['', '401 UNAUTHENTICATED'],
    ['wrong', '401 UNAUTHENTICATED'],
    ['feed', '403 FORBIDDEN'],
  ])('of the key "%s" is %s for every visitor, and is logged once', async (apiKey, refusal) => {
    const cookie = await cookieOf('ada')
    for (const sent of [cookie, undefined, `${cookie}; sid=ended`])
      expect(await verdict(sent, '', apiKey)).toBe(refusal)
    expect(lines.filter((line) => line.includes(refusal.slice(4)))).toHaveLength(1)
    expect(lines.join()).not.toContain(cookie.slice(4))
  })

  it.each([
    ['', '', 500, 'UNAUTHENTICATED'],
    ['wrong', '', 500, 'UNAUTHENTICATED'],
    ['feed', '', 500, 'FORBIDDEN'],
    ['proxy', '?extend=never', 500, 'INVALID_REQUEST'],
    ['proxy', '', 401, 'LOGIN_REQUIRED'],
  ])('is masked on request: the key "%s" with "%s" gets %i', async (apiKey, query, status, code) => {
    const headers = { 'sojourn-mask-faults': 'true' }
    const answer = await http(node, `GET /v1/verify${query}`, { apiKey, headers })
    expect([answer.status, answer.headers.get('sojourn-error')]).toEqual([status, code])
  })

  it.each([
    'authType=',
    'authType=passkey&authType=password',
    'authtype=passkey',
    'authenticatedWithinSeconds=',
    'authenticatedWithinSeconds=5m',
    'authenticatedWithinSeconds=-1',
    'extend=never',
    'cookie=',
    'cookie=a&cookie=sid',
    'id=an-id',
  ])('of ?%s is refused for every visitor', async (query) => {
    const cookie = await cookieOf('ada', 'password')
    for (const sent of [cookie, undefined, 'sid=ended; sid=gone'])
      expect(await verdict(sent, `?${query}`)).toBe('400 INVALID_REQUEST')
  })
})

describe('the scope verify', () => {
  it('allows the same check by id over TCP', async () => {
    const { id, handle } = await sessions.create({ principal: 'ada', attributes: { cart: 1 } })
    const { proxy, send } = nestClient({ tcp: node.tcp! })
    const login = await send('verify', { apiKey: 'proxy', id }).finally(() => proxy.close())
    expect(login).toEqual({ handle, principal: 'ada', authType: null })
  })

  it('is part of sessions', async () => {
    expect(await verdict(await cookieOf('ada'), '', 'web')).toBe('ada')
  })

  it.each([
    'POST /v1/sessions',
    'GET /v1/session',
    'DELETE /v1/session',
    'GET /v1/session/devices',
    'GET /v1/sessions',
  ])('does not allow %s', async (route) => {
    const { id } = await sessions.create({ principal: 'ada' })
    expect((await http(node, route, { id, apiKey: 'proxy' })).status).toBe(403)
  })
})
