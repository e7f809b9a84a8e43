import { Injectable, type INestApplicationContext } from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import { deferred } from '#async'
import type { Delivery, ErasedEvent, SessionEvent } from '#client'
import { openTestNode, type TestNode } from '#testing'
import { OnSessionEvent, SESSIONS, SojournModule } from '../../libs/integrations/src/nest/index.js'
import { eventually } from '../support/processes.js'

let node: TestNode
let app: INestApplicationContext
let logged: string[]
beforeEach(async () => {
  node = await openTestNode()
  logged = []
})
afterEach(() => app.close().then(() => node.close()))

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
