import { SessionCache } from './cache.js'

it('keeps no more memory alive for a sealed value than its own bytes', () => {
  const sealed = () =>
    new Map([['token', { flags: 256, size: 6, data: Buffer.alloc(8192, 'secret').subarray(0, 6) }]])
  const session = { handle: 'h', attributes: sealed(), notes: sealed(), commands: { count: 0 } }
  new SessionCache(2 ** 20).offer(session)
  for (const { data } of [...session.attributes.values(), ...session.notes.values()])
    expect([data.toString(), data.buffer.byteLength]).toEqual(['secret', 6])
})
