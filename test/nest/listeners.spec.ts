import { jest } from '@jest/globals'
import { Injectable, type INestApplicationContext } from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import { deferred } from '#async'
import { type Delivery, type ErasedEvent, type SessionEvent, SojournError } from '#client'
import { openTestNode, type TestNode } from '#testing'
import {
  OnSessionEvent,
  type OnSessionEventOptions,
  SESSIONS,
  SojournModule,
} from '../../libs/integrations/src/nest/index.js'
import { eventually } from '../support/processes.js'

let node: TestNode
let app: INestApplicationContext
let logged: string[]
beforeEach(async () => {
  node = await openTestNode()
  logged = []
})
afterEach(async () => {
  jest.restoreAllMocks()
  await app.close()
  await node.close()
})

async function start(provider: new () => object, options: object = { sessions: node }) {
  const note = (message: unknown) => logged.push(String(message))
  app = await NestFactory.createApplicationContext(
    { module: class Root {}, imports: [SojournModule.forTesting(options)], providers: [provider] },
    { logger: { log() {}, warn: note, error: note }, abortOnError: false },
  )
}

async function count(times: number, sessions = node) {
  const { id } = await sessions.create()
  for (let n = 0; n < times; n++) await sessions.update(id, { set: { n } })
}

async function nextOfGroup() {
  for await (const { value } of node.events({ group: 'g', type: 'attributeSet' })) return value
}

it('closes the application after the event whose handler awaits that', async () => {
  const closed = deferred()
  @Injectable()
  class Listener {
    @OnSessionEvent('attributeSet', { group: 'g' })
    async on() {
      await app.close()
      closed.resolve()
    }
  }
  await start(Listener)
  await count(2)
  await closed.promise
  expect(await nextOfGroup()).toBe(1)
})

it('lets the handlers of several groups await the same close, and calls none after it', async () => {
  const calls: string[] = []
  const bothCalled = deferred()
  async function close(name: string) {
    if (calls.push(name) === 2) bothCalled.resolve()
    await bothCalled.promise
    await app.close()
    calls.push('closed')
  }
  @Injectable()
  class Listener {
    @OnSessionEvent('attributeSet')
    alone() {
      return close('called')
    }

    @OnSessionEvent('attributeSet', { group: 'g' })
    first() {
      return close('called')
    }

    @OnSessionEvent('attributeSet', { group: 'g' })
    second() {
      calls.push('too late')
    }
  }
  await start(Listener)
  await count(2)
  await eventually(() => calls.includes('closed'))
  expect([await nextOfGroup(), calls]).toEqual([0, ['called', 'called', 'closed', 'closed']])
})

it('closes its own client only when the handlers that closed the application have returned', async () => {
  const counts: number[] = []
  async function close() {
    await app.close()
    counts.push(await own.count())
  }
  @Injectable()
  class Listener {
    @OnSessionEvent('created', { group: 'g' })
    inGroup() {
      return close()
    }
  }
  await start(Listener, {})
  const own = app.get<TestNode>(SESSIONS)
  await own.create()
  await eventually(() => expect(counts).toEqual([1]))
  await eventually(() => expect(own.count()).rejects.toThrow('closed'))
})

it('lets onError close the application, and keeps the event', async () => {
  const closed = deferred()
  @Injectable()
  class Listener {
    @OnSessionEvent('attributeSet', { group: 'g', onError: () => app.close().then(closed.resolve) })
    on() {
      throw new Error('bug')
    }
  }
  await start(Listener)
  await count(2)
  await closed.promise
  expect(await nextOfGroup()).toBe(0)
})

it('tells the attempt, and skips what onError says to', async () => {
  const tries: string[] = []
  @Injectable()
  class Listener {
    readonly patience = 2

    @OnSessionEvent('attributeSet', {
      group: 'g',
      onError(this: Listener, _error, { attempt }) {
        return attempt === this.patience ? 'skip' : undefined
      },
    })
    on({ value }: SessionEvent, { attempt }: Delivery) {
      tries.push(`${String(value)}/${attempt}`)
      if (value === 0) throw new Error('poison')
    }
  }
  await start(Listener)
  await count(2)
  await eventually(() => expect(tries).toEqual(['0/1', '0/2', '1/1']))
  expect(logged).toEqual([
    expect.stringMatching('will be tried again'),
    expect.stringMatching(/Listener.on failed .* skips it after attempt 2.*1 skipped in group g/),
  ])
})

describe('without a group', () => {
  let tries: string[]
  let steady: unknown[]

  /** `flaky` throws when `fails` says so, and `steady` comes after it. */
  function listen(fails: (value: unknown, attempt: number) => unknown, options?: OnSessionEventOptions) {
    ;[tries, steady] = [[], []]
    @Injectable()
    class Listener {
      @OnSessionEvent('attributeSet', options)
      async flaky({ value }: SessionEvent, { attempt }: Delivery) {
        tries.push(`${String(value)}/${attempt}`)
        if (await fails(value, attempt)) throw new Error('bug')
      }

      @OnSessionEvent('attributeSet')
      steady({ value }: SessionEvent) {
        steady.push(value)
      }
    }
    return start(Listener)
  }

  function skipMinute() {
    const now = performance.now.bind(performance)
    jest.spyOn(performance, 'now').mockImplementation(() => now() + 60_000)
  }

  /** Fails the next poll, and returns once the listener has noticed. */
  async function breakStream(code: SojournError['code']) {
    const caller = node as unknown as { call: (method: string, request: object) => Promise<unknown> }
    const call = caller.call.bind(node)
    const spy = jest.spyOn(caller, 'call').mockImplementation((method, request) => {
      if (method !== 'events') return call(method, request)
      spy.mockRestore()
      return Promise.reject(new SojournError(code, 'no'))
    })
    await count(1)
    await eventually(() => logged.length > 0)
  }

  it('calls a handler that throws again, and keeps its events in order', async () => {
    await listen((value, attempt) => value === 0 && attempt < 3)
    await count(2)
    await eventually(() => expect(tries).toEqual(['0/1', '0/2', '0/3', '1/1']))
    expect(steady).toEqual([0, 1])
  })

  it('keeps its handlers in step while none fails', async () => {
    const work = deferred()
    await listen(() => work.promise)
    await count(2)
    await eventually(() => tries.length > 0)
    expect(steady).toEqual([])
    work.resolve()
    await eventually(() => expect(steady).toEqual([0, 1]))
  })

  it('holds up no other handler, and after a minute skips the event and names it', async () => {
    await listen((value, attempt) => value === 0 || attempt === 1, { onError() {} })
    await count(2)
    await eventually(() => expect(steady).toEqual([0, 1]))
    expect(tries).not.toContain('1/1')
    skipMinute()
    await eventually(() => tries.includes('1/2'))
    expect(logged.filter((line) => line.includes('skips'))).toEqual([
      expect.stringMatching(
        /Listener.flaky failed on attributeSet event \S+, and skips it .* over a minute ago/,
      ),
    ])
  })

  it('lets onError skip sooner, or go on for longer', async () => {
    const onError = (_error, { event }) => (event.value === 0 ? 'skip' : 'retry')
    await listen((_value, attempt) => attempt < 5, { onError })
    await count(2)
    await eventually(() => tries.includes('1/1'))
    skipMinute()
    await eventually(() => expect(tries).toEqual(['0/1', '1/1', '1/2', '1/3', '1/4', '1/5']))
  })

  it('keeps 10,000 events for a handler that always throws, and gets through them when they are old', async () => {
    await listen(() => true)
    const { id } = await node.create()
    for (let n = 0; n < 101; n++)
      await node.update(id, {
        set: Object.fromEntries(Array.from({ length: 100 }, (_, key) => [`a${key}`, n])),
      })
    await eventually(() => expect(steady.length).toBe(9999))
    skipMinute()
    await eventually(() => expect(steady.length).toBe(10_100))
    await eventually(() => tries.length > 5000)
  })

  it('closes after the call that is running, with no more retries, and says what is missed', async () => {
    const work = deferred()
    await listen((_value, attempt) => attempt === 1 || work.promise.then(() => true))
    await count(3)
    await eventually(() => tries.includes('0/2') && steady.length === 3)
    const closed = app.close().then(() => tries.push('closed'))
    setTimeout(() => (tries.push('returned'), work.resolve()), 100)
    await closed
    expect(tries).toEqual(['0/1', '0/2', 'returned', 'closed'])
    expect(logged.at(-1)).toContain('Listener.flaky misses 3 event')
  })

  it('resumes a stream that broke, with no gap or repeat', async () => {
    await listen(() => false)
    await breakStream('UNAUTHENTICATED')
    await count(2)
    await eventually(() => expect(steady).toEqual([0, 0, 1]))
    expect(logged).toEqual([expect.stringContaining('will be resumed')])
  })

  it('says that events were missed if its cursor has expired, and goes on from now', async () => {
    await listen(() => false)
    const events = jest.spyOn(node, 'events')
    await breakStream('CURSOR_EXPIRED')
    expect(events.mock.calls).toMatchObject([[{ after: undefined }]])
    await count(2)
    await eventually(() => expect(steady.slice(-2)).toEqual([0, 1]))
    expect(logged).toEqual([expect.stringContaining('events were missed')])
  })
})

it('tells of an erasure, with and without a group', async () => {
  const heard: string[] = []
  @Injectable()
  class Listener {
    @OnSessionEvent('erased')
    everywhere({ handle }: ErasedEvent) {
      heard.push(`everywhere ${handle}`)
    }
    @OnSessionEvent('erased', { group: 'g' })
    once({ handle }: ErasedEvent) {
      heard.push(`once ${handle}`)
    }
  }
  await start(Listener)
  const { handle } = await node.create({ principal: 'ada' })
  await node.erase({ principal: 'ada' })
  await eventually(() => expect(heard.sort()).toEqual([`everywhere ${handle}`, `once ${handle}`]))
})
