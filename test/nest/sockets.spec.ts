import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import * as Nest from '@nestjs/common'
import { APP_GUARD, REQUEST } from '@nestjs/core'
import { IoAdapter } from '@nestjs/platform-socket.io'
import { WsAdapter } from '@nestjs/platform-ws'
import { MessageBody, SubscribeMessage, WebSocketGateway, WebSocketServer } from '@nestjs/websockets'
import { io } from 'socket.io-client'
import WebSocket from 'ws'
import { DEVICE_NOTE } from '#contract'
import { openTestNode } from '#testing'
import {
  CurrentSession,
  loginAs,
  type RequestSession,
  SessionGuard,
  SessionLoader,
  SessionOptions,
} from '../../libs/integrations/src/nest/index.js'
import { eventually } from '../support/processes.js'
import { watched } from '../support/store-apps.js'
import { closing, down, skipTime, start } from './support.js'

const seen: unknown[] = []
beforeEach(() => void (seen.length = 0))

const answer = (data: unknown) => ({ event: 'answer', data })

/** Nest answers a refusal over ws only from release 12 on. */
@Nest.Catch()
class Refusals implements Nest.ExceptionFilter {
  catch(exception, host: Nest.ArgumentsHost) {
    const [client, data] = [
      host.switchToWs().getClient(),
      { ...exception.getError(), to: host.switchToWs().getPattern() },
    ]
    if (client.handshake) client.emit('answer', data)
    else client.send(JSON.stringify(answer(data)))
  }
}

@WebSocketGateway()
@Nest.UseGuards(SessionGuard)
@Nest.UseFilters(Refusals)
class Chat {
  constructor(@Nest.Inject(SessionLoader) private readonly loader: SessionLoader) {}

  async handleConnection(client: object) {
    seen.push((await this.loader.load(client)).principal)
  }

  @SubscribeMessage('say')
  say(@CurrentSession() session: RequestSession, @MessageBody() text: string) {
    session.increment('said')
    return answer(`${session.principal}: ${text}, ${session.attributes.mood}`)
  }

  @SubscribeMessage('bare')
  bare(_client: object, text: string) {
    return answer(text)
  }

  @SubscribeMessage('login')
  @SessionOptions({ require: 'nothing' })
  login(@CurrentSession() session: RequestSession, @MessageBody() name: string) {
    session.login(name)
    return answer('in')
  }

  @SubscribeMessage('pay')
  @SessionOptions({ authType: 'passkey' })
  pay() {}

  @SubscribeMessage('logout')
  logout(@CurrentSession() session: RequestSession) {
    session.logout()
    session.attributes.farewell = true
    return answer('out')
  }
}

@WebSocketGateway()
class Lobby {
  @SubscribeMessage('wait')
  wait(@CurrentSession() { signal, principal }: RequestSession) {
    signal.addEventListener('abort', () => seen.push('aborted'))
    return answer({ principal })
  }
}

class Feed {
  @WebSocketServer() server

  broadcast() {
    if (this.server.clients) for (const client of this.server.clients) client.send('"news"')
    else this.server.emit('news')
  }

  handleConnection() {
    seen.push('connected')
  }

  @SubscribeMessage('ping')
  ping() {
    return answer('pong')
  }
}

const Public = () => Nest.SetMetadata('public', true)

class UnlessPublic extends SessionGuard {
  override async canActivate(context: Nest.ExecutionContext) {
    const isPublic = [context.getHandler(), context.getClass()].some((on) =>
      Reflect.getMetadata('public', on),
    )
    return isPublic || super.canActivate(context)
  }
}

/** It refuses unless it was made with its dependencies. */
@Nest.Injectable({ scope: Nest.Scope.REQUEST })
class Scoped extends UnlessPublic {
  constructor(
    @Nest.Inject(SessionLoader) loader: SessionLoader,
    @Nest.Inject(REQUEST) private readonly request: object,
  ) {
    super(loader)
  }

  override async canActivate(context: Nest.ExecutionContext) {
    return this.request !== undefined && super.canActivate(context)
  }
}

@Nest.Injectable({ scope: Nest.Scope.REQUEST })
class ByRequest extends SessionGuard {
  constructor(
    @Nest.Inject(SessionLoader) private readonly sessions: SessionLoader,
    @Nest.Inject(REQUEST) private readonly request: object,
  ) {
    super(sessions)
  }

  override async canActivate() {
    return (await this.sessions.load(this.request).catch(() => null))?.principal === 'ada'
  }
}

const scopedFactory = {
  provide: APP_GUARD,
  scope: Nest.Scope.REQUEST,
  inject: [SessionLoader],
  useFactory: (loader: SessionLoader) => new UnlessPublic(loader),
}

class ByPassword extends SessionGuard {
  override async canActivate(context: Nest.ExecutionContext) {
    return context.switchToWs().getData() === 'sesame' || super.canActivate(context)
  }
}

class UnlessPrivate extends SessionGuard {
  override async canActivate(context: Nest.ExecutionContext) {
    return context.switchToWs().getData() !== 'private' || super.canActivate(context)
  }
}

@Nest.Injectable()
class OnlyAda extends SessionGuard {
  constructor(@Nest.Inject(SessionLoader) private readonly sessions: SessionLoader) {
    super(sessions)
  }

  override async canActivate(context: Nest.ExecutionContext) {
    return (await super.canActivate(context)) && (await this.sessions.load(context)).principal === 'ada'
  }
}

class ByArguments extends SessionGuard {
  override async canActivate(context: Nest.ExecutionContext) {
    const [, data] = context.getArgs()
    return (await super.canActivate(context)) && data?.room === 'lobby'
  }
}

class ByHeader extends SessionGuard {
  override async canActivate(context: Nest.ExecutionContext) {
    return context.switchToHttp().getRequest().headers.key === 'sesame' || super.canActivate(context)
  }
}

class ForGraphQL extends SessionGuard {
  override async canActivate(context: Nest.ExecutionContext) {
    return context.getArgByIndex(2).req.user !== undefined || super.canActivate(context)
  }
}

@Nest.Injectable({ scope: Nest.Scope.REQUEST })
class ForHttpOnly extends SessionGuard {
  tenant: string

  constructor(@Nest.Inject(SessionLoader) loader: SessionLoader, @Nest.Inject(REQUEST) request) {
    super(loader)
    this.tenant = request.headers.tenant
  }
}

@Nest.Injectable({ scope: Nest.Scope.REQUEST })
class WithoutDatabase extends SessionGuard {
  constructor(@Nest.Inject(SessionLoader) loader: SessionLoader) {
    super(loader)
    throw new Error('no database')
  }
}

const failingBy = (check: (context: Nest.ExecutionContext) => unknown) =>
  class extends SessionGuard {
    override canActivate = async (context: Nest.ExecutionContext) => Boolean(await check(context))
  }

function feedWith(...decorators: ClassDecorator[]) {
  class Decorated extends Feed {}
  for (const decorate of [WebSocketGateway(), ...decorators]) decorate(Decorated)
  return Decorated
}

const guarded = Nest.UseGuards(SessionGuard)
const open = SessionOptions({ require: 'nothing' })
const globally = (useClass: Nest.Type) => ({ provide: APP_GUARD, useClass })

async function overSocketIo(url: string, cookie = '', auth = {}) {
  const socket = closing(io(url, { extraHeaders: { cookie }, auth, reconnection: false, forceNew: true }))
  socket.on('news', () => seen.push('news'))
  const next = (event) => new Promise((resolve) => socket.once(event, resolve))
  await new Promise<void>((resolve, reject) => {
    socket.once('connect', resolve)
    socket.once('connect_error', (error) => reject(new Error(`refused with ${error['data']?.statusCode}`)))
    socket.io.once(
      'close',
      (reason) => reason === 'transport close' && reject(new Error('dropped, as for a 503')),
    )
  })
  return {
    socket,
    next,
    isOpen: () => socket.connected,
    ask: (event: string, data?: unknown) => (socket.emit(event, data), next('answer')),
  }
}

async function overWs(url: string, cookie = '') {
  const socket = closing(new WebSocket(url, { headers: { cookie } }))
  socket.on('message', (data: Buffer) => String(data) === '"news"' && seen.push('news'))
  await once(socket, 'open')
  return {
    isOpen: () => socket.readyState === WebSocket.OPEN,
    async ask(event: string, data?: unknown) {
      socket.send(JSON.stringify({ event, data }))
      return JSON.parse(String((await once(socket, 'message'))[0])).data
    },
  }
}

describe.each([
  ['socket.io', IoAdapter, overSocketIo],
  ['ws', WsAdapter, overWs],
])('a gateway on %s', (name, Adapter, connect) => {
  async function chat(gateway: Nest.Type = Chat, ...others: Nest.Provider[]) {
    const node = closing(await openTestNode({ maxInactiveSeconds: 60 }))
    const { sessions, faults, calls } = watched(node)
    const prepare = (app) => app.useWebSocketAdapter(new Adapter(app.getHttpServer()))
    const { app, url, logged } = await start({
      providers: [gateway, ...others],
      options: { sessions },
      prepare,
    })
    return {
      app,
      logged,
      url,
      node,
      faults,
      calls,
      ada: await loginAs(app, 'ada', { attributes: { mood: 'calm' } }),
    }
  }

  /** Two strangers try to connect, and then a login, which alone must hear the broadcast. */
  async function expectOnlyLoginHears(
    { app, url, ada }: Awaited<ReturnType<typeof chat>>,
    feed: Nest.Type<Feed>,
  ) {
    const strangers = await Promise.allSettled([connect(url), connect(url, 'sid=dead')])
    await connect(url, ada.cookie)
    app.get(feed).broadcast()
    await eventually(() => seen.includes('news'))
    await sleep(50)
    expect(seen.filter((each) => each === 'news')).toHaveLength(1)
    expect(strangers).toMatchObject(Array(2).fill({ reason: { message: expect.stringContaining('401') } }))
  }

  it('reads the session anew for each message, and saves it before the answer', async () => {
    const { url, node, ada } = await chat()
    const { ask } = await connect(url, `sid=dead; ${ada.cookie}`)
    expect(await ask('say', 'hi')).toBe('ada: hi, calm')
    await node.update(ada.id, { set: { mood: 'glad' } })
    expect([await ask('say', 'hi'), await ask('bare', 'text')]).toEqual(['ada: hi, glad', 'text'])
    expect([(await node.get(ada.id))!.attributes.said, seen]).toEqual([2, ['ada']])
  })

  it("tells a step-up from a missing login, and records a login's address", async () => {
    const { url, node } = await chat()
    const { ask } = await connect(url)
    expect(await ask('pay')).toMatchObject({ statusCode: 401, code: 'LOGIN_REQUIRED' })
    await ask('login', 'bob')
    expect(await ask('pay')).toMatchObject({ statusCode: 401, code: 'STEP_UP_REQUIRED' })
    const [{ notes }] = (await node.find({ principal: 'bob' })).sessions
    expect(notes[DEVICE_NOTE]).toMatchObject({ address: '127.0.0.1' })
  })

  it('refuses a message without a login', async () => {
    const { ask } = await connect((await chat()).url)
    expect(await ask('say', 'hi')).toMatchObject({ statusCode: 401, to: 'say' })
  })

  it('refuses the very next message after a logout, and closes', async () => {
    const { url, node, ada, faults, calls } = await chat()
    const { ask, isOpen } = await connect(url, ada.cookie)
    await ask('say', 'hi')
    // Of the reads, only the watch's has options.
    faults.get = async () => {
      if (calls.at(-1)![2]) throw new Error('The watch must not be first')
    }
    await node.invalidate(ada.id)
    expect(await ask('say', 'hi')).toMatchObject({ statusCode: 401 })
    delete faults.get
    await eventually(() => !isOpen())
  })

  it('closes a socket that only listens, and does not keep its session alive', async () => {
    const { url, node, ada } = await chat()
    const { isOpen } = await connect(url, ada.cookie)
    await node.advance(40_000)
    await sleep(900)
    expect(isOpen()).toBe(true)
    await node.advance(21_000)
    await eventually(() => !isOpen())
  })

  it('follows its own login and logout, while another socket with the old id is closed', async () => {
    const { url, ada, faults } = await chat()
    const [mine, other] = [await connect(url, ada.cookie), await connect(url, ada.cookie)]
    await eventually(() => seen.length === 2)
    faults.update = () => sleep(900)
    expect(await mine.ask('login', 'ada')).toBe('in')
    delete faults.update
    await eventually(() => !other.isOpen())
    expect([await mine.ask('say', 'hi'), await mine.ask('logout')]).toEqual(['ada: hi, calm', 'out'])
    await eventually(() => !mine.isOpen())
  })

  it.each<[string, Nest.Type, ...Nest.Provider[]]>([
    ['on its class', feedWith(guarded)],
    ['that is global', feedWith(), globally(SessionGuard)],
    ['of a subclass', feedWith(Nest.UseGuards(UnlessPublic))],
    ['of a subclass that is global', feedWith(), globally(UnlessPublic)],
    ['that is request-scoped', feedWith(Nest.UseGuards(Scoped))],
    ['that is request-scoped and global', feedWith(), globally(Scoped)],
    ['that goes by the request that it was made for', feedWith(Nest.UseGuards(ByRequest))],
    ['from a request-scoped factory', feedWith(), scopedFactory],
    [
      'on a class that is made for each client',
      feedWith(guarded, Nest.Injectable({ scope: Nest.Scope.REQUEST })),
    ],
  ])('with a guard %s lets only a login connect, and only while it lasts', async (_where, ...providers) => {
    const { url, node, ada, logged } = await chat(...providers)
    for (const cookie of ['', 'sid=dead', `sid=${(await node.create()).id}`])
      await expect(connect(url, cookie)).rejects.toThrow('401')
    expect([seen, logged]).toEqual([[], []])
    const { isOpen } = await connect(url, ada.cookie)
    await eventually(() => seen.length === 1)
    await node.invalidate(ada.id)
    await eventually(() => !isOpen())
  })

  it("goes by its class's options as a client connects", async () => {
    const known = await chat(feedWith(guarded, SessionOptions({ require: 'session' }) as ClassDecorator))
    await expect(connect(known.url)).rejects.toThrow('401')
    expect(await (await connect(known.url, `sid=${(await known.node.create()).id}`)).ask('ping')).toBe('pong')
    const strong = await chat(feedWith(SessionOptions({ authType: 'passkey' }) as ClassDecorator))
    await expect(connect(strong.url, strong.ada.cookie)).rejects.toThrow('401')
  })

  it('refuses a stranger although a gateway without a guard shares its server, and says so at the start', async () => {
    const feed = feedWith(guarded)
    const started = await chat(Lobby, feed)
    const advice = [
      expect.stringMatching(/connect to Lobby.*guarded Decorated.*namespace or path.*'nothing'/),
    ]
    expect(started.logged).toEqual(advice)
    await expectOnlyLoginHears(started, feed)
    expect(started.logged).toEqual(advice)
  })

  it('says that at the first refusal, if it is up to a subclass', async () => {
    const feed = feedWith(Nest.UseGuards(UnlessPublic))
    const started = await chat(feed, Lobby)
    expect(started.logged).toEqual([])
    await expectOnlyLoginHears(started, feed)
    expect(started.logged).toEqual([expect.stringMatching(/connect to Lobby.*guarded Decorated/)])
  })

  it('lets a stranger hear a guarded gateway if another on its server is opened', async () => {
    @WebSocketGateway()
    @open
    class OpenLobby {}
    @WebSocketGateway()
    class OpenHandler {
      @open
      @SubscribeMessage('knock')
      knock() {}
    }
    for (const other of [OpenLobby, OpenHandler, feedWith(Nest.UseGuards(UnlessPublic), Public())]) {
      const feed = feedWith(guarded)
      const { app, url, logged } = await chat(feed, other)
      await connect(url)
      app.get(feed).broadcast()
      await eventually(() => seen.splice(0).includes('news'))
      expect(logged).toEqual([])
    }
  })

  it('keeps a role for broadcasts only on a namespace or path of its own, under a global guard', async () => {
    const own = WebSocketGateway(name === 'ws' ? { path: '/own' } : { namespace: 'own' })
    const [shared, apart] = [feedWith(Nest.UseGuards(OnlyAda)), feedWith(Nest.UseGuards(OnlyAda), own)]
    const { app, url, ada } = await chat(Lobby, shared, apart, globally(SessionGuard))
    const bob = await loginAs(app, 'bob')
    expect(await (await connect(url, bob.cookie)).ask('wait')).toEqual({ principal: 'bob' })
    await expect(connect(`${url}/own`, bob.cookie)).rejects.toThrow('403')
    expect((await connect(`${url}/own`, ada.cookie)).isOpen()).toBe(true)
  })

  it('leaves a gateway without a guard open on a namespace or path of its own', async () => {
    const own = WebSocketGateway(name === 'ws' ? { path: '/own' } : { namespace: 'own' })
    const { url, logged } = await chat(feedWith(guarded), feedWith(own))
    await expect(connect(url)).rejects.toThrow('401')
    expect([await (await connect(`${url}/own`)).ask('ping'), logged]).toEqual(['pong', []])
  })

  it('admits a stranger whom a subclass of the guard admits', async () => {
    class Lenient extends SessionGuard {
      override canActivate = async () => true
    }
    expect(await (await connect((await chat(feedWith(Nest.UseGuards(Lenient)))).url)).ask('ping')).toBe(
      'pong',
    )
  })

  it("admits a stranger to a subclass's public handler, and closes a login's socket unless all is public", async () => {
    @WebSocketGateway()
    @Nest.UseGuards(UnlessPublic)
    class Porch extends Feed {
      @Public()
      @SubscribeMessage('knock')
      knock() {
        return answer('hello')
      }
    }
    const [all, porch] = [await chat(feedWith(Nest.UseGuards(UnlessPublic), Public())), await chat(Porch)]
    expect(await (await connect(porch.url)).ask('knock')).toBe('hello')
    const [stays, goes] = [await connect(all.url, all.ada.cookie), await connect(porch.url, porch.ada.cookie)]
    await Promise.all([stays.ask('ping'), goes.ask('knock')])
    for (const { node, ada } of [all, porch]) await node.invalidate(ada.id)
    await eventually(() => !goes.isOpen())
    expect(await stays.ask('ping')).toBe('pong')
  })

  it.each<[string, Nest.Type, ...Nest.Provider[]]>([
    ['on its class', feedWith(Nest.UseGuards(Scoped), Public())],
    ['that is global', feedWith(Public()), globally(Scoped)],
    ['from a factory', feedWith(Public()), scopedFactory],
  ])('admits a stranger to what is public for a request-scoped guard %s', async (_where, ...providers) => {
    const { url, logged } = await chat(...providers)
    const { isOpen } = await connect(url)
    await sleep(50)
    expect([isOpen(), seen, logged]).toEqual([true, ['connected'], []])
  })

  it.each<[string, string, Nest.Type, ...Nest.Provider[]]>([
    ['goes by the message', 'reads the message', feedWith(Nest.UseGuards(ByPassword))],
    ['is global and goes by the message', 'reads the message', feedWith(), globally(ByPassword)],
    ['admits for want of a message', 'reads the message', feedWith(Nest.UseGuards(UnlessPrivate))],
    ['takes the message from the arguments', 'reads the message', feedWith(Nest.UseGuards(ByArguments))],
    ['reads a header', name === 'ws' ? 'reads the client' : "reading 'key'", feedWith(), globally(ByHeader)],
    ['is written for GraphQL', 'of undefined', feedWith(), globally(ForGraphQL)],
    [
      'is made from a header',
      name === 'ws' ? 'reads the client' : "reading 'tenant'",
      feedWith(),
      globally(ForHttpOnly),
    ],
  ])('refuses a stranger if a subclass %s, and says why once', async (_what, why, feed, ...others) => {
    const started = await chat(feed, ...others)
    await expectOnlyLoginHears(started, feed)
    expect(started.logged).toEqual([expect.stringMatching(`connect to Decorated.*${why}.*on the handlers`)])
  })

  it.each<[string, Nest.Type, ...Nest.Provider[]]>([
    ['alone', feedWith(Nest.UseGuards(OnlyAda))],
    ['beside a global guard', feedWith(Nest.UseGuards(OnlyAda)), globally(SessionGuard)],
    ['after a global guard that is written for HTTP', feedWith(Nest.UseGuards(OnlyAda)), globally(ByHeader)],
    ['beside a guard that reads the message', feedWith(Nest.UseGuards(ByPassword, OnlyAda))],
  ])('refuses a login that a stricter subclass refuses, %s', async (where, feed, ...others) => {
    const started = await chat(feed, ...others)
    const bob = await loginAs(started.app, 'bob')
    await expect(connect(started.url, bob.cookie)).rejects.toThrow('403')
    await expectOnlyLoginHears(started, feed)
    const [refusal, ...doubts] = started.logged
    expect(refusal).toMatch(/Decorated kept a login.*before handleConnection/)
    expect(doubts).toEqual(/HTTP|message/.test(where) ? [expect.stringContaining('cannot decide')] : [])
  })

  it.each<[string, Nest.Type]>([
    ['out of reach', failingBy(() => Promise.reject(new Error('the roles are out of reach')))],
    ["reading 'includes'", failingBy(() => JSON.parse('{}').roles.includes('admin'))],
    [
      'fetch failed',
      failingBy((context) => {
        if (name !== 'ws') context.switchToHttp().getRequest()
        throw new TypeError('fetch failed', { cause: new Error('ECONNREFUSED') })
      }),
    ],
    ['of undefined', failingBy((context) => context.getArgByIndex(2).user.roles)],
    ['no database', WithoutDatabase],
  ])('refuses a login if a subclass fails, and says why: %s', async (why, guard) => {
    const { url, ada, logged } = await chat(feedWith(Nest.UseGuards(guard)))
    await expect(connect(url, ada.cookie)).rejects.toThrow('403')
    expect(logged).toEqual([expect.stringContaining(why)])
  })

  it('refuses a login if a global subclass fails to fetch', async () => {
    const guard = failingBy((context) => {
      void context.getArgByIndex(2)
      throw new TypeError('fetch failed', { cause: new Error('ECONNREFUSED') })
    })
    const { url, ada } = await chat(feedWith(), globally(guard))
    await expect(connect(url, ada.cookie)).rejects.toThrow('403')
  })

  it('does not count a handshake as an access, though a subclass loads the session', async () => {
    const { url, node, ada } = await chat(feedWith(Nest.UseGuards(OnlyAda)))
    await node.advance(40_000)
    const { isOpen } = await connect(url, ada.cookie)
    await node.advance(40_000)
    expect(await node.get(ada.id)).toBeNull()
    await eventually(() => !isOpen())
  })

  it('refuses a stranger if a subclass goes by what handleConnection would put on the client', async () => {
    class ByUser extends SessionGuard {
      override async canActivate(context: Nest.ExecutionContext) {
        return context.switchToWs().getClient().user !== undefined || super.canActivate(context)
      }
    }
    const feed = feedWith(Nest.UseGuards(ByUser))
    const started = await chat(feed)
    await expectOnlyLoginHears(started, feed)
    expect(started.logged).toEqual(name === 'ws' ? [expect.stringContaining('reads the client')] : [])
  })

  describe('with a subclass that goes by the message', () => {
    @WebSocketGateway()
    @Nest.UseFilters(Refusals)
    class OnHandler {
      @Nest.UseGuards(ByPassword)
      @SubscribeMessage('ping')
      ping() {
        return answer('pong')
      }
    }
    class OpenHandler extends Feed {
      @open
      @SubscribeMessage('knock')
      knock() {}
    }
    function withOpenHandler(...decorators: ClassDecorator[]) {
      @WebSocketGateway()
      @Nest.UseFilters(Refusals)
      class Porch extends OpenHandler {}
      for (const decorate of decorators) decorate(Porch)
      return Porch
    }

    it.each<[string, Nest.Type, ...Nest.Provider[]]>([
      ['on the handlers', OnHandler],
      ['on its class, and an open handler', withOpenHandler(Nest.UseGuards(ByPassword))],
      [
        'global and on its class, as before Nest 12',
        withOpenHandler(Nest.UseGuards(ByPassword)),
        globally(ByPassword),
      ],
      ['global, and an open handler', withOpenHandler(), globally(ByPassword)],
    ])('%s, admits a stranger and judges each message', async (_where, ...providers) => {
      const { url, logged } = await chat(...providers)
      const { ask } = await connect(url)
      expect(await ask('ping', 'wrong')).toMatchObject({ statusCode: 401 })
      expect([await ask('ping', 'sesame'), logged]).toEqual(['pong', []])
    })

    it.each<[string, Nest.Type, ...Nest.Provider[]]>([
      ['on its class', feedWith(Nest.UseGuards(ByPassword), open)],
      ['global', feedWith(open), globally(ByPassword)],
    ])(
      '%s, takes any message from a stranger if the whole gateway is opened',
      async (_where, ...providers) => {
        expect(await (await connect((await chat(...providers)).url)).ask('ping', 'wrong')).toBe('pong')
      },
    )
  })

  it('admits nobody in an outage, and closes its listeners after 30 s of one', async () => {
    const { url, ada, faults, calls } = await chat(feedWith(guarded))
    const { isOpen, ask } = await connect(url, ada.cookie)
    await ask('ping')
    faults.get = down
    await expect(connect(url, ada.cookie)).rejects.toThrow('503')
    calls.length = 0
    await eventually(() => calls.some(([name]) => name === 'get'))
    expect(isOpen()).toBe(true)
    skipTime(30_000)
    await eventually(() => !isOpen())
  })

  it("aborts an unguarded socket's signal after its message is done, and leaves it open", async () => {
    const { url, node, ada } = await chat(Lobby)
    const { ask } = await connect(url, ada.cookie)
    expect(await ask('wait')).toEqual({ principal: 'ada' })
    await node.invalidate(ada.id)
    await eventually(() => seen.includes('aborted'))
    expect(await ask('wait')).toEqual({ principal: null })
  })
})

it("takes an id or a ticket in socket.io's auth, and refuses by its exception event", async () => {
  @WebSocketGateway()
  class Plain {
    @SubscribeMessage('who')
    @Nest.UseGuards(SessionGuard)
    who(@CurrentSession() session: RequestSession) {
      return session.principal
    }
  }
  const { app, url } = await start({
    providers: [Plain],
    prepare: (app) => app.useWebSocketAdapter(new IoAdapter(app.getHttpServer())),
  })
  const ada = await loginAs(app, 'ada')
  for (const sessionId of [ada.id, ada.ticket()])
    expect(await (await overSocketIo(url, '', { sessionId })).socket.emitWithAck('who')).toBe('ada')
  const { socket, next } = await overSocketIo(url, '', { sessionId: { id: ada.id } })
  socket.emit('who')
  expect(await next('exception')).toMatchObject({ statusCode: 401, message: 'Unauthorized' })
})

it("shows a subclass of the guard socket.io's handshake", async () => {
  class ByKey extends SessionGuard {
    override async canActivate(context: Nest.ExecutionContext) {
      return context.switchToWs().getClient().handshake.auth.key === 'right' || super.canActivate(context)
    }
  }
  const prepare = (app) => app.useWebSocketAdapter(new IoAdapter(app.getHttpServer()))
  const { url } = await start({ providers: [feedWith(Nest.UseGuards(ByKey))], prepare })
  await expect(overSocketIo(url, '', { key: 'wrong' })).rejects.toThrow('401')
  expect(await (await overSocketIo(url, '', { key: 'right' })).ask('ping')).toBe('pong')
})

it.each([
  ['the main namespace', '', {}],
  ['a dynamic namespace', '/room-1', { namespace: /^\/room-\d$/ }],
  ['a namespace that runs its middleware again', '', { connectionStateRecovery: { skipMiddlewares: false } }],
])('replays what a client missed on %s only to the same live session', async (_where, path, options) => {
  let serverSide
  @WebSocketGateway({ connectionStateRecovery: {}, ...options })
  @guarded
  class News extends Feed {
    override handleConnection(client?: object) {
      serverSide = client
    }
  }
  const prepare = (app) => app.useWebSocketAdapter(new IoAdapter(app.getHttpServer()))
  const { app, url, node } = await start({ providers: [News], prepare })

  /** Returns how the client's return ends, and whether the news was on the wire. */
  async function dropAndReturn(meanwhile: (id: string) => Promise<string>) {
    const { id } = await loginAs(app, 'ada')
    const { socket, ask, next } = await overSocketIo(url + path, '', { sessionId: id })
    await ask('ping')
    // Closed between two polls, engine.io waits 30 s for another, with a timer that outlives the application.
    await eventually(() => serverSide.conn.upgraded)
    serverSide.conn.close()
    await Promise.all([next('disconnect'), eventually(() => !serverSide.connected)])
    socket.auth = { sessionId: await meanwhile(id) }
    serverSide.nsp.emit('news')
    let gotNews = false
    socket.io.on('packet', ({ data }) => (gotNews ||= data?.[0] === 'news'))
    socket.connect()
    const connected = next('connect').then(() => (socket.recovered ? 'recovered' : 'new'))
    return [await Promise.race([connected, next('connect_error').then(() => 'refused')]), gotNews]
  }
  expect(await dropAndReturn(async (id) => id)).toEqual(['recovered', true])
  expect(await dropAndReturn((id) => node.invalidate(id).then(() => id))).toEqual(['refused', false])
  expect(await dropAndReturn(async () => (await loginAs(app, 'bob')).id)).toEqual(['new', false])
})

it("keeps a ws gateway's own check of a handshake", async () => {
  const verifyClient = ({ req }) => !req.headers.cookie.includes('banned')
  const prepare = (app) => app.useWebSocketAdapter(new WsAdapter(app.getHttpServer()))
  const { app, url } = await start({
    providers: [feedWith(guarded, WebSocketGateway({ verifyClient }))],
    prepare,
  })
  const { cookie } = await loginAs(app, 'ada')
  await expect(overWs(url, `${cookie}; banned=1`)).rejects.toThrow('401')
  expect(await (await overWs(url, cookie)).ask('ping')).toBe('pong')
})

it('guards one namespace of socket.io, by a ticket too, and leaves the others open', async () => {
  const prepare = (app) => app.useWebSocketAdapter(new IoAdapter(app.getHttpServer()))
  const providers = [Lobby, feedWith(guarded, WebSocketGateway({ namespace: 'feed' }))]
  const { app, url } = await start({ providers, prepare })
  await expect(overSocketIo(`${url}/feed`)).rejects.toThrow('401')
  const sessionId = (await loginAs(app, 'ada')).ticket()
  expect(await (await overSocketIo(`${url}/feed`, '', { sessionId })).ask('ping')).toBe('pong')
  expect(await (await overSocketIo(url)).ask('wait')).toEqual({ principal: null })
})

it('finds the cookie of a ws gateway whose connection hook is a property', async () => {
  @WebSocketGateway()
  class Hooked {
    handleConnection = () => seen.push('connected')

    @SubscribeMessage('who')
    who(@CurrentSession() session: RequestSession) {
      return answer(session.principal)
    }
  }
  const prepare = (app) => app.useWebSocketAdapter(new WsAdapter(app.getHttpServer()))
  const { app, url } = await start({ providers: [Hooked], prepare })
  const { ask } = await overWs(url, (await loginAs(app, 'ada')).cookie)
  expect([await ask('who'), seen]).toEqual(['ada', ['connected']])
})

it('passes any client on to the hook of a gateway that uses no session', async () => {
  @WebSocketGateway()
  class Plain {
    handleConnection(client: unknown) {
      return client
    }
  }
  const { app } = await start({ providers: [Plain] })
  for (const client of [{ id: 1 }, 'name', undefined])
    expect(app.get(Plain).handleConnection(client)).toBe(client)
})
