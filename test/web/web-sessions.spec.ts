import { once } from 'node:events'
import type { AddressInfo } from 'node:net'
import { serve } from '@hono/node-server'
import { jest } from '@jest/globals'
import { Hono } from 'hono'
import { streamText } from 'hono/streaming'
import { deferred } from '#async'
import { SojournError } from '#client'
import { openTestNode, type TestNodeSettings } from '#testing'
import {
  type RequestSession,
  type WebRequestOptions,
  WebSessions,
} from '../../libs/integrations/src/web/index.js'
import { closing, down, idIn, start } from '../nest/support.js'
import { Browser, meeting } from '../support/browser.js'
import { handlers, Routes } from '../support/nest-routes.js'
import { eventually } from '../support/processes.js'
import { watched } from '../support/store-apps.js'

type Work = (session: RequestSession) => unknown

const login: Work = (session) => session.login('ada')
const write: Work = ({ attributes }) => (attributes.a = 1)
const cookieOf = (response: Response) => response.headers.getSetCookie().at(-1)?.split(';')[0]
const requestWith = (cookie = '', headers = {}, url = 'http://shop.test/') =>
  new Request(url, { headers: { cookie, ...headers } })

let logged: unknown[]
beforeEach(() => {
  logged = []
  for (const level of ['warn', 'error'] as const)
    jest.spyOn(console, level).mockImplementation((line) => void logged.push(String(line)))
})
afterEach(() => jest.restoreAllMocks())

async function site(options = {}, settings?: TestNodeSettings) {
  const node = closing(await openTestNode(settings))
  const watch = watched(node)
  /** Each request goes to an instance of its own, so nothing here can depend on what one remembers. */
  const instance = () => closing(new WebSessions({ sessions: watch.sessions, ...options }))
  const run = (cookie: string | undefined, work: Work, options?: WebRequestOptions) =>
    instance().handle(
      requestWith(cookie),
      async (session) => {
        const result = await work(session)
        return result instanceof Response ? result : Response.json(result ?? null)
      },
      options,
    )
  const ada = async (fields = {}) => `sid=${(await node.create({ principal: 'ada', ...fields })).id}`
  return { ...watch, node, web: instance(), run, ada, stored: (cookie?: string) => node.get(idIn(cookie)) }
}

describe('handle', () => {
  it('stores nothing and sends no cookie until the first write', async () => {
    const { run, stored, calls } = await site()
    expect([cookieOf(await run('', () => {})), calls]).toEqual([undefined, []])
    expect(await stored(cookieOf(await run('', write)))).toMatchObject({ attributes: { a: 1 } })
  })

  it('keeps each of three parallel writes', async () => {
    const { run, ada, stored } = await site()
    const cookie = await ada({ attributes: { cart: {} } })
    const loaded = meeting(3)
    const add = (name: string) => async (session: RequestSession) => {
      await loaded()
      session.attributes.cart![name] = 1
      session.increment('n')
    }
    await Promise.all(['a', 'b', 'c'].map((name) => run(cookie, add(name))))
    expect((await stored(cookie))!.attributes).toEqual({ cart: { a: 1, b: 1, c: 1 }, n: 3 })
  })

  it('adds its cookie to a redirect, and leaves a response that others get as it is', async () => {
    const { run } = await site()
    const redirect = await run(
      '',
      (session) => (login(session), Response.redirect('http://shop.test/me', 303)),
    )
    expect([redirect.status, redirect.headers.get('location')]).toEqual([303, 'http://shop.test/me'])
    expect(cookieOf(redirect)).toMatch(/^sid=./)

    const constant = new Response(null, { status: 204 })
    await run('', (session) => (login(session), constant))
    expect([...constant.headers]).toEqual([])
  })

  it('keeps other cookies, and keeps the response from shared caches', async () => {
    const { run } = await site()
    const headers: [string, string][] = [
      ['set-cookie', 'a=1; Expires=Wed, 01 Jan 2031 00:00:00 GMT'],
      ['set-cookie', 'b=2'],
      ['cache-control', 'public, max-age=5'],
      ['cdn-cache-control', 'max-age=500'],
    ]
    const response = await run('', (session) => (login(session), new Response('hello', { headers })))
    expect(response.headers.getSetCookie()).toEqual([headers[0]![1], 'b=2', expect.stringMatching(/^sid=/)])
    expect(response.headers.get('cache-control')).toBe('private, max-age=5')
    expect([response.headers.has('cdn-cache-control'), await response.text()]).toEqual([false, 'hello'])
  })

  it.each([
    ['http://shop.test/', {}, false],
    ['https://shop.test/', { 'x-forwarded-proto': 'http' }, true],
    ['http://shop.test/', { 'x-forwarded-proto': 'https, http' }, true],
    ['http://shop.test/', { 'x-forwarded-proto': 'http, https' }, false],
    ['http://shop.test/', { forwarded: 'for=192.0.2.1;Proto="https", proto=http' }, true],
    ['http://shop.test/', { origin: 'https://shop.test' }, true],
    ['http://shop.test/', { origin: 'null' }, false],
  ])('at %s with %j sends a Secure cookie: %s', async (url, headers, isSecure) => {
    const { web } = await site()
    const response = await web.handle(requestWith('', headers, url), (s) => (login(s), new Response()))
    expect(response.headers.get('set-cookie')!.includes('; Secure')).toBe(isSecure)
  })

  it('commits for a handler that throws, and never loses a new cookie', async () => {
    const { run, ada, stored } = await site()
    const cookie = await ada()
    const failing = (work: Work, thrown: unknown) => (session: RequestSession) => {
      work(session)
      throw thrown
    }
    // The handler's own call may be about another session.
    const own = new SojournError('SESSION_NOT_FOUND', 'no live session has this id')
    await expect(run(cookie, failing(write, own))).rejects.toBe(own)
    expect((await stored(cookie))!.attributes).toEqual({ a: 1 })

    const answer = await run(cookie, failing(login, new Error('broken')))
    expect([answer.status, logged]).toEqual([500, ['Error: broken']])
    const thrown = await run(cookieOf(answer), failing(login, Response.redirect('http://shop.test/'))).catch(
      (r) => r,
    )
    expect(thrown.status).toBe(302)
    expect(await stored(cookieOf(thrown))).toMatchObject({ principal: 'ada', attributes: { a: 1 } })
  })

  it('answers an outage with 503, in place of what the handler said', async () => {
    const { run, ada, stored, faults } = await site()
    const cookie = await ada()
    const cancel = jest.fn<() => void>()
    faults.update = faults.devices = down
    const failed = await run(
      cookie,
      (session) => (write(session), new Response(new ReadableStream({ cancel }))),
    )
    expect([failed.status, (await failed.json()).code, cancel.mock.calls.length]).toEqual([
      503,
      'UNAVAILABLE',
      1,
    ])
    expect((await run(cookie, (session) => session.devices())).status).toBe(503)

    const halfway = await run(cookie, login)
    expect([halfway.status, await stored(cookieOf(halfway))]).toMatchObject([503, { principal: 'ada' }])

    faults.get = down
    const handler = jest.fn()
    expect([(await run(cookie, handler)).status, handler.mock.calls]).toEqual([503, []])
  })

  it('does not revive a session that was logged out while it ran', async () => {
    const { run, ada, node } = await site()
    const cookie = await ada()
    const late = await run(cookie, async (session) => [await run(cookie, (s) => s.logout()), write(session)])
    expect([late.status, cookieOf(late), await node.count()]).toEqual([401, undefined, 0])
  })

  it('names what it cannot take', async () => {
    const { web, run, node } = await site()
    await expect(run('', ({ attributes }) => void (attributes.bad = 1n))).rejects.toThrow('"bad"')
    await expect(web.handle(requestWith(), () => undefined as never)).rejects.toThrow(
      'must return a Response',
    )
    await expect(web.handle({} as never, () => new Response())).rejects.toThrow('needs a Request')
    await expect(web.open({ cookie: 'sid=1' } as never)).rejects.toThrow('needs a Request, its Headers')
    await expect(run('', write, { authenticatedWithin: 5 } as never)).rejects.toThrow('"authenticatedWithin"')
    await expect(run('', write, { require: 'session', authType: 'mfa' })).rejects.toThrow('"require"')
    expect(() => new WebSessions({ sessions: node, cookie: { name: 'a b' } })).toThrow('"cookie.name"')
  })

  it('tells a step-up from a missing login, and admits a repeated login', async () => {
    const { run, ada, node } = await site()
    const needs = { authenticatedWithinSeconds: 300, authType: ['passkey', 'otp'] }
    const codeFor = async (cookie?: string) =>
      (await (await run(cookie, () => ({ code: 'in' }), needs)).json()).code
    const strong = await ada({ authType: 'otp' })
    expect([await codeFor(), await codeFor(await ada()), await codeFor(strong)]).toEqual([
      'LOGIN_REQUIRED',
      'STEP_UP_REQUIRED',
      'in',
    ])

    await node.advance(301_000)
    await run(strong, write)
    const refused = await run(strong, write, needs)
    expect([refused.status, await refused.json()]).toMatchObject([
      401,
      { code: 'STEP_UP_REQUIRED', ...needs },
    ])
    const again = await run(strong, (session) => session.login('ada', { authType: 'otp' }))
    expect(await codeFor(cookieOf(again))).toBe('in')
  })

  it('gives a middleware and a route under it one session and one cookie', async () => {
    const { web, node } = await site()
    const request = requestWith()
    const response = await web.handle(request, (outer) => {
      write(outer)
      return web.handle(request, (inner) => (login(inner), Response.json(inner === outer)))
    })
    expect([await response.json(), response.headers.getSetCookie().length]).toEqual([true, 1])
    expect((await node.find()).sessions).toMatchObject([{ principal: 'ada', attributes: { a: 1 } }])
  })

  it('shares its cookie with the Nest module', async () => {
    const { run, node } = await site()
    const { url } = await start({ controllers: [Routes], options: { sessions: node } })
    const browser = Object.assign(new Browser(), { cookie: cookieOf(await run('', login)) })
    expect((await browser.visit(`${url}/private`)).status).toBe(200)
    await browser.visit(`${url}/run/${handlers.push((session) => session.login('bob')) - 1}`)
    expect(await (await run(browser.cookie, ({ principal }) => principal)).json()).toBe('bob')
  })
})

it("answers a session's error that the framework has caught, and no other", async () => {
  const node = closing(await openTestNode())
  const web = closing(new WebSessions({ sessions: node }))
  const { id } = await node.create({ principal: 'ada' })
  const app = new Hono().onError(() => new Response('', { status: 500 }))
  let session: RequestSession
  app.use(async (c, next) => {
    const response = await web.handle(c.req.raw, async (given) => {
      session = given
      await next()
      return web.responseTo(c.error) ?? c.res
    })
    c.res = undefined
    c.res = response
  })
  app.get('/ours', async (c) => c.json(await session.logoutDevice('zz')))
  app.get('/theirs', async (c) => c.json(await node.update('another', {})))
  const statusOf = async (path: string) =>
    (await app.request(path, { headers: { cookie: `sid=${id}` } })).status
  expect([await statusOf('/ours'), await statusOf('/theirs')]).toEqual([400, 500])
})

it('records the address of a browser that gives no name', async () => {
  const node = closing(await openTestNode())
  const web = closing(new WebSessions({ sessions: node }))
  const request = requestWith('', { 'user-agent': '' })
  const response = await web.handle(request, (session) => (login(session), new Response()), {
    address: '203.0.113.7',
  })
  expect(await node.devices(cookieOf(response)!.slice('sid='.length))).toMatchObject([
    { address: '203.0.113.7' },
  ])
})

describe('a request that overlaps a login', () => {
  async function afterLogout(settings?: TestNodeSettings) {
    const world = await site({}, settings)
    const dead = await world.ada()
    await world.node.invalidate(idIn(dead))
    return { ...world, dead }
  }

  it.each([true, false])(
    'is not one that only shares a junk cookie with it, with audit: %s',
    async (audit) => {
      const { dead, run } = await afterLogout({ audit })
      for (const junk of [
        'sid=undefined',
        'sid=s%3Aother.framework',
        ...(audit ? [`sid=${'0'.repeat(32)}`] : []),
      ]) {
        await run(junk, login)
        expect((await run(junk, write)).status).toBe(200)
      }
      await run(`${dead}; sid=undefined`, login)
      expect((await run(`${dead}; sid=undefined`, write)).status).toBe(401)
      expect((await run('sid=undefined', write)).status).toBe(200)
    },
  )

  it('finds no session and no cookie left by a login that was refused', async () => {
    const { dead, run, ada, node } = await afterLogout({
      sessionsPerPrincipal: { max: 1, whenFull: 'refuse' },
    })
    await ada()
    for (const cookie of ['', dead]) {
      const refused = await run(cookie, login)
      expect([refused.status, cookieOf(refused), await node.count()]).toEqual([429, undefined, 1])
    }
    expect((await run(dead, write)).status).toBe(200)
  })

  it('cannot replace its cookie, however often the dead one is used to log in', async () => {
    const { dead, run, node, stored } = await afterLogout()
    for (let round = 0; round < 3; round++) {
      const cookie = cookieOf(await run(dead, (s) => [write(s), s.increment('n'), login(s)]))
      expect(await stored(cookie)).toMatchObject({ principal: 'ada', attributes: { a: 1, n: 1 } })
      const late = await run(dead, write)
      expect([late.status, cookieOf(late)]).toEqual([401, undefined])
      await node.advance(61_000)
      expect((await run(dead, write)).status).toBe(200)
    }
    expect(await stored(cookieOf(await run(dead, login)))).toMatchObject({ principal: 'ada' })
  })

  it('does not give a later user of the same dead cookie the same handle', async () => {
    const { dead, run, node, stored } = await afterLogout()
    const first = cookieOf(await run(dead, login))
    const { handle } = (await stored(first))!
    await run(first, (session) => session.logout())
    await node.advance(7_200_000)
    jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 120_000)
    expect((await stored(cookieOf(await run(dead, login))))!.handle).not.toBe(handle)
  })

  it('holds back the cookie of a session that it made before the login', async () => {
    const { dead, run } = await afterLogout()
    const slow = await run(dead, async (session) => {
      write(session)
      await session.save()
      await run(dead, login)
    })
    expect([slow.status, cookieOf(slow)]).toEqual([200, undefined])
  })

  it('leaves the login nothing that was written under the id that follows from the old cookie', async () => {
    const { dead, run, node, calls, faults, stored } = await afterLogout()
    faults.renewId = () => {
      delete faults.renewId
      return node.update(calls.at(-1)![1] as string, { set: { planted: true } })
    }
    const cookie = cookieOf(await run(dead, login))
    expect([(await stored(cookie))!.attributes, await node.count()]).toEqual([{}, 1])
  })
})

describe('an access', () => {
  it('is sent but not waited for while the deadline is far off, and is tried again', async () => {
    const { run, ada, node, faults, stored, names } = await site()
    const cookie = await ada()
    const slow = deferred<void>()
    faults.access = () => slow.promise.then(down)
    expect([(await run(cookie, () => {})).status, names()]).toEqual([200, ['get', 'access']])
    delete faults.access
    await node.advance(20 * 60_000)
    slow.resolve()
    await eventually(async () => !(await stored(cookie))!.isNew)
    await node.advance(20 * 60_000)
    expect(await stored(cookie)).not.toBeNull()
  })

  it('is waited for near the deadline', async () => {
    const { run, ada, faults } = await site()
    faults.access = down
    expect((await run(await ada({ maxInactiveSeconds: 8 }), () => {})).status).toBe(503)
  })

  it("is the one call of a session in use, and goes by the node's clock", async () => {
    const { web, ada, node, stored, names } = await site({}, { savePeriodSeconds: 60 })
    const cookie = await ada()
    await web.read(cookie)
    await eventually(async () => !(await stored(cookie))!.isNew)
    names()
    await node.advance(20 * 60_000)
    await web.read(cookie)
    await node.advance(20 * 60_000)
    expect([names(), (await web.read(cookie, { extend: false })).principal]).toEqual([['access'], 'ada'])
    await node.advance(20 * 60_000)
    expect(await stored(cookie)).toBeNull()
  })

  it('shows in expiresAt before it is logged', async () => {
    const { web, ada } = await site()
    const cookie = await ada()
    const later = Date.now() + 20 * 60_000
    jest.spyOn(Date, 'now').mockReturnValue(later)
    expect(Date.parse((await web.read(cookie)).expiresAt!)).toBe(later + 30 * 60_000)
  })
})

describe('a streaming body', () => {
  async function streaming(type: string, options?: WebRequestOptions) {
    const world = await site()
    const cookie = await world.ada()
    const cancel = jest.fn<() => void>()
    let session!: RequestSession, source!: ReadableStreamDefaultController
    const body = new ReadableStream({ start: (controller) => void (source = controller), cancel })
    const work: Work = (given) => (
      (session = given),
      new Response(body, { headers: { 'content-type': type } })
    )
    const reader = (await world.run(cookie, work, options)).body!.getReader()
    source.enqueue(Uint8Array.of(1))
    expect((await reader.read()).value).toEqual(Uint8Array.of(1))
    return { ...world, cookie, session, source, reader, cancel }
  }

  it('has its changes saved while it runs, and at its end', async () => {
    const { session, source, reader, stored, cookie } = await streaming('text/plain')
    session.attributes.a = 1
    await eventually(async () => (await stored(cookie))!.attributes.a === 1)
    session.attributes.b = 2
    source.close()
    await reader.read()
    expect((await stored(cookie))!.attributes.b).toBe(2)
  })

  it.each(['text/csv', 'text/event-stream'])(
    'of %s fails if its last changes cannot be saved',
    async (type) => {
      const { session, source, reader, faults } = await streaming(type)
      faults.update = down
      session.attributes.a = 1
      source.close()
      await expect(reader.read()).rejects.toMatchObject({ code: 'UNAVAILABLE' })
    },
  )

  it('gives the chunk that completes its stated length only once its changes are saved', async () => {
    const { run, ada, stored, faults } = await site()
    const cookie = await ada()
    async function readLastChunk() {
      const { readable, writable } = new TransformStream()
      let session!: RequestSession
      const response = await run(cookie, (given) => {
        session = given
        return new Response(readable, { headers: { 'content-length': '4' } })
      })
      const [reader, writer] = [response.body!.getReader(), writable.getWriter()]
      await Promise.all([writer.write(Buffer.from('aa')), reader.read()])
      session.increment('n')
      void writer.write(Buffer.from('bb'))
      await reader.read()
      await reader.cancel()
    }
    await readLastChunk()
    expect((await stored(cookie))!.attributes).toEqual({ n: 1 })
    faults.update = down
    await expect(readLastChunk()).rejects.toMatchObject({ code: 'UNAVAILABLE' })
  })

  it('fails at once for a change that can never be saved', async () => {
    const { session, reader } = await streaming('text/event-stream')
    session.attributes.bad = 1n
    await expect(reader.read()).rejects.toThrow('"bad"')
  })

  it('has its changes saved once, after an outage, also if its reader has left', async () => {
    const { session, reader, faults, calls, stored, cookie } = await streaming('text/plain')
    faults.update = down
    session.increment('n')
    await reader.cancel()
    await eventually(() => calls.filter(([name]) => name === 'update').length >= 2)
    delete faults.update
    await eventually(async () => (await stored(cookie))!.attributes.n === 1)
    expect(logged).toEqual([])
  })

  it('is broken off when the login that it required ends, or ended cleanly if it is an event stream', async () => {
    const [download, events, open] = await Promise.all([
      streaming('text/csv', { require: 'login' }),
      streaming('text/event-stream', { require: 'login' }),
      streaming('text/csv'),
    ])
    const { signal } = open.session
    for (const { node, cookie } of [download, events, open]) await node.invalidate(idIn(cookie))
    await expect(download.reader.read()).rejects.toThrow('The session has ended')
    expect((await events.reader.read()).done).toBe(true)
    await eventually(() => signal.aborted)
    expect([download, events, open].map(({ cancel }) => cancel.mock.calls.length)).toEqual([1, 1, 0])
    await open.reader.cancel()
    expect(open.cancel).toHaveBeenCalled()
  })

  it('keeps its session alive while it is read, and not if it is dropped unread', async () => {
    const { run, ada, node } = await site()
    const [read, dropped] = [await ada({ maxInactiveSeconds: 2 }), await ada({ maxInactiveSeconds: 3 })]
    const endless = () => new Response(new ReadableStream())
    const reader = (await run(read, endless)).body!.getReader()
    void reader.read()
    await run(dropped, endless)
    await eventually(async () => (await node.get(idIn(dropped))) === null)
    expect(await node.get(idIn(read))).not.toBeNull()
    await reader.cancel()
  })
})

describe('open', () => {
  it('saves at each commit what is new, and gives the cookie each time', async () => {
    const { web, stored, names } = await site()
    const { session, commit } = await web.open(null)
    expect(await commit()).toEqual([])
    session.login('ada')
    session.increment('n')
    const headers = new Headers({ 'cache-control': 'public' })
    const [first, second] = await Promise.all([commit(headers), commit(headers)])
    expect(first).toEqual([`sid=${session.id}; Path=/; HttpOnly; Secure; SameSite=Lax`])
    expect([second, headers.getSetCookie(), headers.get('cache-control')]).toEqual([first, first, 'private'])
    session.attributes.a = 1
    expect(await commit()).toEqual(first)
    expect([names(), (await stored(`sid=${session.id}`))!.attributes]).toEqual([
      ['create', 'update'],
      { n: 1, a: 1 },
    ])
    expect(() => session.signal).toThrow('needs web.handle')
  })

  it('hands over a renewed id although the commit fails', async () => {
    const { web, ada, faults } = await site()
    const { session, commit } = await web.open(requestWith(await ada()).headers)
    const set = jest.fn()
    faults.update = down
    session.login('ada')
    await expect(commit({ set })).rejects.toMatchObject({ code: 'UNAVAILABLE' })
    expect(set.mock.calls).toMatchObject([['sid', session.id, { path: '/', httpOnly: true }]])
    expect(await commit()).toEqual([expect.stringContaining(session.id!)])
  })

  it('throws a refusal', async () => {
    const { web, ada } = await site()
    await expect(web.open('', { require: 'login' })).rejects.toMatchObject({ code: 'LOGIN_REQUIRED' })
    await expect(web.read(await ada(), { authType: 'otp' })).rejects.toMatchObject({
      code: 'STEP_UP_REQUIRED',
    })
  })
})

it('reads a session that refuses every change, and stores none', async () => {
  const { web, ada, node } = await site({ saveOnCreate: true })
  const session = await web.read(await ada({ attributes: { cart: ['tea'] } }))
  expect(() => (session.attributes.cart as string[]).push('jam')).toThrow(TypeError)
  expect(session).not.toHaveProperty('login')
  expect(await session.devices()).toMatchObject([{ handle: session.handle }])
  expect([(await web.read(undefined)).isNew, await node.count()]).toEqual([true, 1])
})

it("records the browser and the address that it is given, and no proxy's header", async () => {
  const { web } = await site()
  for (const address of [undefined, '192.0.2.7']) {
    const request = requestWith('', { 'user-agent': 'a phone', 'x-forwarded-for': '192.0.2.66' })
    const response = await web.handle(request, async (s) => (login(s), Response.json(await s.devices())), {
      address,
    })
    expect((await response.json())[0]).toMatchObject({ userAgent: 'a phone', address: address ?? null })
  }
})

// Last, since Hono's server puts its own `Response` in place of the global one.
it("leaves Hono's responses their length, and its streams their chunks", async () => {
  const { web } = await site()
  const app = new Hono()
  app.use(async (c, next) => {
    const response = await web.handle(c.req.raw, async (session) => {
      if (c.req.query('login')) login(session)
      await next()
      return c.res
    })
    c.res = undefined
    c.res = response
  })
  app.get('/json', (c) => c.json({ a: 'é' }))
  app.get('/stream', (c) => streamText(c, async (stream) => void (await stream.write('part'))))
  const server = closing(serve({ fetch: app.fetch, hostname: '127.0.0.1', port: 0 }))
  await once(server, 'listening')
  const visit = async (path: string) => {
    const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}${path}`
    const response = await fetch(url)
    return [response.headers.get('content-length'), await response.text()]
  }
  for (const query of ['', '?login=1']) {
    expect(await visit(`/json${query}`)).toEqual(['10', '{"a":"é"}'])
    expect(await visit(`/stream${query}`)).toEqual([null, 'part'])
  }
})
