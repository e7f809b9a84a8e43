import { PassThrough } from 'node:stream'
import { jest } from '@jest/globals'
import { frame } from '#contract'
import { FreezeWatch } from './freeze-watch.js'
import { ClientConnection } from '../tcp/connection.js'

beforeEach(() => void jest.useFakeTimers({ doNotFake: ['nextTick'] }))
afterEach(() => void jest.useRealTimers())

it('carries out no message that may have waited through a freeze, and then serves again', () => {
  const carriedOut: unknown[] = []
  const patterns = {
    answer: (pattern: unknown) => new Promise(() => carriedOut.push(pattern)),
    errorJson: JSON.stringify,
  }
  const [write, self] = [jest.fn(), () => socket]
  const socket = Object.assign(new PassThrough(), {
    setNoDelay: self,
    setKeepAlive: self,
    setTimeout: self,
    write,
  })
  const context = { patterns, freeze: new FreezeWatch(), peers: { received() {} }, logger: console }
  new ClientConnection({ socket } as never, context as never)
  const send = (pattern: string) => socket.emit('data', frame(JSON.stringify({ id: '1', pattern })))

  jest.advanceTimersByTime(120_000)
  send('after a quiet spell')
  jest.setSystemTime(Date.now() + 61_000)
  send('read before the first timer')
  jest.advanceTimersByTime(1000)
  send('read after it')
  jest.advanceTimersByTime(2000)
  send('new')

  expect(carriedOut).toEqual(['after a quiet spell', 'new'])
  expect(write.mock.calls).toEqual(Array(2).fill([expect.stringContaining('UNAVAILABLE')]))
})
