import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import * as Nest from '@nestjs/common'
import { IoAdapter } from '@nestjs/platform-socket.io'
import { WsAdapter } from '@nestjs/platform-ws'
import { MessageBody, SubscribeMessage, WebSocketGateway } from '@nestjs/websockets'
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
import { closing, start } from './support.js'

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

async function overSocketIo(url: string, cookie = '', auth = {}) {
  const socket = closing(io(url, { extraHeaders: { cookie }, auth, reconnection: false, forceNew: true }))
  const next = (event) => new Promise((resolve) => socket.once(event, resolve))
  await next('connect')
  return {
    socket,
    next,
    isOpen: () => socket.connected,
    ask: (event: string, data?: unknown) => (socket.emit(event, data), next('answer')),
  }
}

async function overWs(url: string, cookie = '') {
  const socket = closing(new WebSocket(url, { headers: { cookie } }))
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
])('a gateway on %s', (_name, Adapter, connect) => {
  async function chat(gateway: Nest.Type = Chat) {
    const node = closing(await openTestNode({ maxInactiveSeconds: 60 }))
    const { sessions, faults, calls } = watched(node)
    const prepare = (app) => app.useWebSocketAdapter(new Adapter(app.getHttpServer()))
    const { app, url } = await start({ providers: [gateway], options: { sessions }, prepare })
    return { url, node, faults, calls, ada: await loginAs(app, 'ada', { attributes: { mood: 'calm' } }) }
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
