import { setTimeout as sleep } from 'node:timers/promises'
import * as Nest from '@nestjs/common'
import { REQUEST } from '@nestjs/core'
import { MessagePattern, Payload } from '@nestjs/microservices'
import { firstValueFrom, lastValueFrom, NEVER, of, tap } from 'rxjs'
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
import { adapters, closing, connectTcp, down, idIn, start } from './support.js'

@Nest.Injectable()
class Counter {
  constructor(@Nest.Inject(SessionLoader) private readonly loader: SessionLoader) {}

  async count(source: object, name: string) {
    const session = await this.loader.load(source)
    session.increment(name)
    return session
  }
}

@Nest.Injectable()
class Counting implements Nest.NestMiddleware, Nest.CanActivate {
  constructor(@Nest.Inject(Counter) private readonly counter: Counter) {}

  use(request, _response, next) {
    this.counter.count(request, 'middleware').then(() => next(), next)
  }

  async canActivate(context: Nest.ExecutionContext) {
    const { attributes } = await this.counter.count(context, 'guard')
    if (context.getArgByIndex(0).slow) await sleep(30)
    if (!context.getArgByIndex(0).refuse) return true
    await sleep(30)
    attributes.refused = true
    return false
  }
}

@Nest.Catch()
class Reporting implements Nest.ExceptionFilter {
  constructor(@Nest.Inject(Counter) private readonly counter: Counter) {}

  async catch(error, host: Nest.ArgumentsHost) {
    const reply = host.switchToHttp().getResponse()
    if (error.getStatus() === 503) return reply.status(503).send({ filtered: true })
    const { principal } = await this.counter.count(host, 'filter')
    return host.getType() === 'rpc' ? of(principal) : reply.status(418).send({ principal })
  }
}

@Nest.Injectable({ scope: Nest.Scope.REQUEST })
class Visitor {
  constructor(
    @Nest.Inject(REQUEST) private readonly request: object,
    @Nest.Inject(Counter) private readonly counter: Counter,
  ) {}

  session() {
    return this.counter.count(this.request, 'service')
  }
}

@Nest.Controller()
class Plain {
  @Nest.Get('counted')
  counted() {}

  @Nest.Get('polled')
  @SessionOptions({ extend: false })
  polled(@CurrentSession() _session: RequestSession) {}

  @Nest.Get('fails')
  @Nest.UseFilters(Reporting)
  fails() {
    throw new Nest.ConflictException()
  }

  @MessagePattern('fails')
  @Nest.UseFilters(Reporting)
  failsOnMessage() {
    throw new Nest.ConflictException()
  }

  @Nest.Get('guarded')
  @Nest.UseGuards(Counting)
  @Nest.UseFilters(Reporting)
  guarded() {}

  @MessagePattern('guarded')
  @Nest.UseGuards(Counting)
  guardedMessage() {
    return 'done'
  }

  @MessagePattern('feed')
  @Nest.UseGuards(SessionGuard)
  feed() {
    return NEVER
  }

  @MessagePattern('forward')
  @Nest.UseGuards(SessionGuard)
  forward(@CurrentSession() session: RequestSession, @Payload() { ttlSeconds }) {
    return session.ticket({ ttlSeconds })
  }
}

@Nest.Controller()
class Scoped {
  constructor(@Nest.Inject(Visitor) private readonly visitor: Visitor) {}

  @Nest.Get('service')
  async service() {
    return { principal: (await this.visitor.session()).principal }
  }

  @Nest.Get('afterwards')
  afterwards() {
    void sleep(50).then(() => this.visitor.session())
  }

  @Nest.Get('everywhere')
  @Nest.UseGuards(Counting)
  async everywhere(@CurrentSession() session: RequestSession) {
    return { same: session === (await this.visitor.session()) }
  }

  @MessagePattern('service')
  async serviceOnMessage() {
    return (await this.visitor.session()).principal
  }
}

@Nest.Injectable()
class Stamping implements Nest.NestInterceptor {
  constructor(@Nest.Inject(Counter) private readonly counter: Counter) {}

  async intercept(context: Nest.ExecutionContext, next: Nest.CallHandler) {
    const { attributes } = await this.counter.count(context, 'interceptor')
    return next.handle().pipe(tap((answer) => (attributes.answer = answer)))
  }
}

@Nest.Controller()
@Nest.UseInterceptors(Stamping)
class Stamped {
  @MessagePattern('stamped')
  stamped() {
    return 'done'
  }
}

@Nest.Module({ controllers: [Plain, Scoped, Stamped], providers: [Counter, Visitor] })
class Shop implements Nest.NestModule {
  configure(consumer: Nest.MiddlewareConsumer) {
    consumer.apply(Counting).forRoutes('counted', 'everywhere', 'polled')
  }
}

async function shop(adapter?) {
  const node = closing(await openTestNode({ maxInactiveSeconds: 60 }))
  const watch = watched(node)
  const started = await start({ adapter, imports: [Shop], options: { sessions: watch.sessions } })
  const ada = await loginAs(started.app, 'ada')
  const visit = (path: string) =>
    new Browser().visit(`${started.url}/${path}`, { headers: { cookie: ada.cookie } })
  return { ...started, ...watch, node, ada, visit, counts: async () => (await node.get(ada.id))?.attributes }
}

describe.each(adapters)('a request on %s', (_name, adapter) => {
  it('has its session in a middleware, a filter and a service, though the route asks for none', async () => {
    const { visit, counts } = await shop(adapter)
    await visit('counted')
    expect([(await visit('fails')).body, (await visit('service')).body]).toEqual([
      { principal: 'ada' },
      { principal: 'ada' },
    ])
    expect(await counts()).toEqual({ middleware: 1, filter: 1, service: 1 })
  })

  it('gets its cookie from a first write in any of them', async () => {
    const { url, node } = await shop(adapter)
    for (const path of ['counted', 'fails', 'service']) {
      const browser = new Browser()
      await browser.visit(`${url}/${path}`)
      expect(Object.values((await node.get(idIn(browser.cookie)))!.attributes)).toEqual([1])
    }
  })

  it('keeps what a service changes after the response, and warns if that begins a session', async () => {
    const { url, visit, counts, logged } = await shop(adapter)
    await visit('afterwards')
    await eventually(async () => (await counts())!.service === 1)
    await new Browser().visit(`${url}/afterwards`)
    await eventually(() => logged.some((line) => line.includes('too late for its cookie')))
  })

  it('reads once and commits once for all of them', async () => {
    const { visit, counts, names } = await shop(adapter)
    names()
    expect((await visit('everywhere')).body).toEqual({ same: true })
    expect(names().filter((name) => name !== 'access')).toEqual(['get', 'update'])
    expect(await counts()).toEqual({ middleware: 1, guard: 1, service: 1 })
  })

  it("is an access when a middleware loads it, unless the route's options say otherwise", async () => {
    const { visit, calls, names } = await shop(adapter)
    await visit('polled')
    await sleep(50)
    expect(names()).toEqual(['create', 'get', 'update'])
    await visit('counted')
    await eventually(() => calls.length === 3)
    expect(names()).toEqual(['get', 'update', 'access'])
  })

  it("reports a guard's failed commit through the filters", async () => {
    const { visit, faults } = await shop(adapter)
    faults.update = down
    expect((await visit('guarded')).body).toEqual({ filtered: true })
  })
})

describe('a message to a hybrid application', () => {
  async function hybrid() {
    const started = await shop()
    const proxy = await connectTcp(started.app)
    const send = (pattern: string, fields = {}) =>
      firstValueFrom(proxy.send(pattern, { sessionId: started.ada.id, ...fields }))
    return { ...started, proxy, send }
  }

  it("has a guard's or a service's changes saved before its answer, or fails", async () => {
    const { send, counts, faults } = await hybrid()
    faults.update = () => sleep(50)
    expect([await send('guarded'), await counts()]).toEqual(['done', { guard: 1 }])
    expect([await send('service'), await counts()]).toEqual(['ada', { guard: 1, service: 1 }])
    faults.update = down
    await expect(send('guarded')).rejects.toMatchObject({ statusCode: 503 })
  })

  it("has an interceptor's changes, before and after the handler, in one commit", async () => {
    const { send, counts, names } = await hybrid()
    await send('stamped')
    expect(names().filter((name) => name === 'update')).toHaveLength(1)
    expect(await counts()).toEqual({ interceptor: 1, answer: 'done' })
  })

  it('has the changes of a global guard that was made by hand saved before its answer', async () => {
    @Nest.Controller()
    class Bare {
      @MessagePattern('bare')
      bare() {
        return 'done'
      }
    }
    const { sessions, faults } = watched(closing(await openTestNode()))
    const prepare = (app) => app.useGlobalGuards(new Counting(new Counter(app.get(SessionLoader))))
    const { app } = await start({ controllers: [Bare], options: { sessions }, prepare })
    const proxy = await connectTcp(app, { inheritAppConfig: true })
    const { id } = await loginAs(app, 'ada')
    faults.update = () => sleep(50)
    await firstValueFrom(proxy.send('bare', { sessionId: id }))
    expect((await sessions.get(id))!.attributes).toEqual({ guard: 1 })
  })

  it('keeps the changes of a guard that refuses it, and of a filter', async () => {
    const { send, counts } = await hybrid()
    await expect(send('guarded', { refuse: true })).rejects.toBeDefined()
    expect(await send('fails')).toBe('ada')
    await eventually(async () => expect(await counts()).toEqual({ guard: 1, refused: true, filter: 1 }))
  })

  it("keeps a filter's changes through an outage", async () => {
    const { send, counts, faults, calls } = await hybrid()
    faults.update = down
    expect(await send('fails')).toBe('ada')
    await eventually(() => calls.filter(([name]) => name === 'update').length >= 2)
    delete faults.update
    await eventually(async () => expect(await counts()).toEqual({ filter: 1 }))
  })

  it("fails without waiting out an outage for a slow guard's changes", async () => {
    const { send, faults } = await hybrid()
    faults.update = down
    await expect(send('guarded', { slow: true })).rejects.toMatchObject({ statusCode: 503 })
  })

  it('takes a ticket for an id, until it expires or the session ends', async () => {
    const { send, node, ada } = await hybrid()
    const [ticket, brief] = [await send('forward'), await send('forward', { ttlSeconds: 0.01 })]
    expect(ticket).not.toContain(ada.id)
    expect(await send('service', { sessionId: ticket })).toBe('ada')
    await sleep(20)
    await expect(send('forward', { sessionId: brief })).rejects.toMatchObject({ statusCode: 401 })
    await node.invalidate(ada.id)
    await expect(send('forward', { sessionId: ticket })).rejects.toMatchObject({ statusCode: 401 })
  })

  it('has its guarded stream refused when the session ends', async () => {
    const { proxy, node, ada, calls } = await hybrid()
    const feed = lastValueFrom(proxy.send('feed', { sessionId: ada.id }))
    await eventually(() => calls.length > 2)
    await node.invalidate(ada.id)
    await expect(feed).rejects.toMatchObject({ statusCode: 401 })
  })
})
