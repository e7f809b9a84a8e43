import { once } from 'node:events'
import { Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import * as Nest from '@nestjs/common'
import { APP_GUARD } from '@nestjs/core'
import { finalize, interval, map, NEVER, of, startWith, tap } from 'rxjs'
import { openTestNode } from '#testing'
import {
  CurrentSession,
  loginAs,
  type RequestSession,
  SessionGuard,
  SessionLoader,
  SessionOptions,
} from '../../libs/integrations/src/nest/index.js'
import { Browser } from '../support/browser.js'
import { eventually } from '../support/processes.js'
import { watched } from '../support/store-apps.js'
import { adapters, closing, down, idIn, skipTime, start } from './support.js'

const seen: string[] = []
beforeEach(() => void (seen.length = 0))

@Nest.Controller()
@SessionOptions({ require: 'nothing' })
class Streams {
  @Nest.Sse('refuses')
  async refuses() {
    await sleep(20)
    throw new Nest.UnauthorizedException()
  }

  @Nest.Sse('refuses-with-session')
  async refusesWithSession(@CurrentSession() session: RequestSession) {
    await sleep(20)
    session.increment('refusals')
    throw new Nest.UnauthorizedException()
  }

  @Nest.Sse('writes')
  async writes(@CurrentSession() session: RequestSession, @Nest.Query('n', Nest.ParseIntPipe) n: number) {
    await sleep(50)
    session.attributes.n = n
    return n === 0 ? NEVER : of({ data: 'first' }, { data: 'second' })
  }

  @Nest.Sse('counts')
  counts(@CurrentSession() { attributes }: RequestSession) {
    return interval(20).pipe(
      map((n) => ({ data: String((attributes.n = n)) })),
      finalize(() => seen.push(`last ${attributes.n}`)),
    )
  }

  @Nest.Sse('guarded')
  @Nest.UseGuards(SessionGuard)
  @SessionOptions({ require: 'login', extend: false })
  guarded() {
    return interval(10).pipe(
      map(() => ({ data: 'tick' })),
      finalize(() => seen.push('unsubscribed')),
    )
  }

  @Nest.Sse('signal')
  signal(@CurrentSession() { signal }: RequestSession) {
    signal.addEventListener('abort', () => seen.push('aborted'))
    return NEVER.pipe(
      startWith({ data: 'open' }),
      finalize(() => seen.push('unsubscribed')),
    )
  }

  @Nest.Get('download')
  @Nest.UseGuards(SessionGuard)
  @SessionOptions({ require: 'login' })
  download(@Nest.Res() reply) {
    ;(reply.raw ?? reply).write('part')
  }

  @Nest.Get('export')
  export(@CurrentSession() session: RequestSession, @Nest.Res() reply) {
    const response = reply.raw ?? reply
    response.write('part')
    session.increment('exports')
    response.end()
  }

  @Nest.Get('sized/file')
  file(@CurrentSession() session: RequestSession) {
    async function* parts() {
      yield Buffer.from('é')
      await sleep(20)
      session.increment('exports')
      yield Buffer.from('bb')
      await sleep(20)
    }
    return new Nest.StreamableFile(Readable.from(parts()), { length: 4 })
  }

  @Nest.Get('sized/:wait')
  async sized(@CurrentSession() session: RequestSession, @Nest.Param('wait') wait, @Nest.Res() reply) {
    const response = reply.raw ?? reply
    response.writeHead(200, { 'Content-Length': 4 }).write('é')
    await sleep(20)
    await new Promise((resolve) => {
      const hasRoom = response.write('6262', 'hex', resolve)
      session.increment('exports')
      if (wait === 'drain') resolve(hasRoom || once(response, 'drain'))
    })
    response.end(() => seen.push('ended'))
  }

  @Nest.Get('logout')
  @Nest.UseGuards(SessionGuard)
  @SessionOptions({ require: 'login' })
  async logout(@CurrentSession() session: RequestSession) {
    const { signal } = session
    session.logout()
    await session.save()
    await sleep(900)
    return { aborted: signal.aborted }
  }
}

@Nest.Controller()
class Loading {
  constructor(@Nest.Inject(SessionLoader) private readonly loader: SessionLoader) {}

  @Nest.Sse('loads')
  async loads(@Nest.Req() request: object, data = 'by default') {
    await sleep(50)
    ;(await this.loader.load(request)).increment('n')
    return of({ data })
  }
}

const controllers = [Streams, Loading]
const logging = (app: Nest.INestApplication) =>
  app.useGlobalInterceptors({ intercept: (_context, next) => next.handle().pipe(tap(() => {})) })

describe.each(adapters)('streams on %s', (_name, adapter) => {
  it.each([
    ['alone', []],
    ['under a global guard', [{ provide: APP_GUARD, useClass: SessionGuard }]],
  ])('an async handler refuses with its own status, %s', async (_how, providers) => {
    const { url, node } = await start({ adapter, controllers, providers })
    const browser = new Browser()
    expect((await browser.visit(`${url}/refuses`)).status).toBe(401)
    expect((await browser.visit(`${url}/refuses-with-session`)).status).toBe(401)
    expect((await node.get(idIn(browser.cookie)))!.attributes).toEqual({ refusals: 1 })
  })

  describe.each([
    ['alone', undefined],
    ["under the application's interceptor", logging],
  ])('%s', (_how, prepare) => {
    it('a first write through the loader sets the cookie', async () => {
      const { url, node } = await start({ adapter, controllers, prepare })
      const response = await fetch(`${url}/loads`)
      expect(await response.text()).toContain('data: by default')
      const cookie = response.headers.get('set-cookie')?.split(';')[0]
      expect((await node.get(idIn(cookie)))!.attributes).toEqual({ n: 1 })
    })

    it("an async handler's first write sets the cookie, whatever cookie came", async () => {
      const { app, url, node } = await start({ adapter, controllers, prepare })
      for (const cookie of [undefined, 'sid=dead', 'sid=%ZZ', 'sid=', (await loginAs(app, 'ada')).cookie]) {
        const browser = Object.assign(new Browser(), { cookie })
        expect((await browser.visit(`${url}/writes?n=1`)).text).toMatch(/first[^]*second/)
        expect((await node.get(idIn(browser.cookie)))!.attributes).toEqual({ n: 1 })
      }
    })

    it('the headers leave without a first event, and when a pipe fails', async () => {
      const { url } = await start({ adapter, controllers, prepare })
      const browser = new Browser()
      await (await browser.open(`${url}/writes?n=0`)).body!.cancel()
      expect(browser.cookie).toBeDefined()
      expect((await browser.visit(`${url}/writes?n=x`)).text).toContain('Validation failed')
    })
  })

  it('keeps what a stream changes while it is open', async () => {
    const { app, url, node } = await start({ adapter, controllers })
    const { id, cookie } = await loginAs(app, 'ada')
    const response = await fetch(`${url}/counts`, { headers: { cookie } })
    await eventually(async () => Number((await node.get(id))!.attributes.n) > 3)
    await response.body!.cancel()
    await eventually(async () => seen[0] === `last ${(await node.get(id))!.attributes.n}`)
  })

  it('ends a guarded stream with its session, and breaks off a download', async () => {
    const { app, url, node } = await start({ adapter, controllers, options: { maxInactiveSeconds: 60 } })
    const [ada, bob] = [await loginAs(app, 'ada'), await loginAs(app, 'bob')]
    const download = await fetch(`${url}/download`, { headers: { cookie: bob.cookie } })
    const stream = await fetch(`${url}/guarded`, { headers: { cookie: ada.cookie } })
    await node.revoke({ principal: 'bob' })
    await expect(download.text()).rejects.toThrow()
    expect(seen).toEqual([])
    await node.advance(61_000)
    expect(await stream.text()).toContain('tick')
    await eventually(() => seen.includes('unsubscribed'))
  })

  it('aborts the signal of an unguarded stream and leaves it open, but not for a short outage', async () => {
    const { sessions, faults, names } = watched(closing(await openTestNode()))
    const { app, url } = await start({ adapter, controllers, options: { sessions } })
    const { id, cookie } = await loginAs(app, 'ada')
    const response = await fetch(`${url}/signal`, { headers: { cookie } })
    names()
    faults.get = () => Promise.reject(new Error('away'))
    await eventually(() => names().includes('get'))
    delete faults.get
    await eventually(() => names().includes('get'))
    expect(seen).toEqual([])
    await sessions.invalidate(id)
    await eventually(() => seen.length > 0)
    expect(seen).toEqual(['aborted'])
    await response.body!.cancel()
    await eventually(() => seen.includes('unsubscribed'))
  })

  it('ends a guarded stream once Sojourn has not confirmed its session for 30 s', async () => {
    const { sessions, faults, names } = watched(closing(await openTestNode()))
    const { app, url } = await start({ adapter, controllers, options: { sessions } })
    const { cookie } = await loginAs(app, 'ada')
    const stream = await fetch(`${url}/guarded`, { headers: { cookie } })
    const nextRead = () => (names(), eventually(() => names().includes('get')))
    faults.get = down
    await nextRead()
    skipTime(15_000)
    await nextRead()
    expect(seen).toEqual([])
    skipTime(30_000)
    expect(await stream.text()).toContain('tick')
  })

  it('ends a body only when its last changes are saved, and breaks it off if they cannot be', async () => {
    const { sessions, faults } = watched(closing(await openTestNode()))
    const { app, url } = await start({ adapter, controllers, options: { sessions } })
    const { id, cookie } = await loginAs(app, 'ada')
    const download = async () => (await fetch(`${url}/export`, { headers: { cookie } })).text()
    faults.update = () => sleep(100)
    expect([await download(), (await sessions.get(id))!.attributes]).toEqual(['part', { exports: 1 }])
    faults.update = down
    await expect(download()).rejects.toThrow()
  })

  it.each(['file', 'callback', 'drain'])('completes a stated length only once saved: %s', async (kind) => {
    const { sessions, faults } = watched(closing(await openTestNode()))
    const { app, url } = await start({ adapter, controllers, options: { sessions } })
    const { id, cookie } = await loginAs(app, 'ada')
    const download = async () => (await fetch(`${url}/sized/${kind}`, { headers: { cookie } })).text()
    faults.update = () => sleep(100)
    expect([await download(), (await sessions.get(id))!.attributes]).toEqual(['ébb', { exports: 1 }])
    if (kind !== 'file') await eventually(() => seen.includes('ended'))
    faults.update = down
    await expect(download()).rejects.toThrow()
  })

  it('reads once for all the streams of a session, and no more when they have closed', async () => {
    const { sessions, names } = watched(closing(await openTestNode()))
    const { app, url } = await start({ adapter, controllers, options: { sessions } })
    const { cookie } = await loginAs(app, 'ada')
    const streams = await Promise.all([1, 2, 3].map(() => fetch(`${url}/signal`, { headers: { cookie } })))
    const reads = () => names().filter((name) => name === 'get').length
    reads()
    expect(await eventually(() => reads() || false)).toBe(1)
    await Promise.all(streams.map(({ body }) => body!.cancel()))
    await eventually(() => seen.length === 3)
    reads()
    await sleep(900)
    expect(reads()).toBe(0)
  })

  it('answers a guarded request that has ended its own session', async () => {
    const { app, url } = await start({ adapter, controllers })
    const browser = Object.assign(new Browser(), { cookie: (await loginAs(app, 'ada')).cookie })
    expect([(await browser.visit(`${url}/logout`)).body, browser.cookie]).toEqual([
      { aborted: true },
      undefined,
    ])
  })
})
