import { once } from 'node:events'
import { createServer } from 'node:net'
import { freePorts } from '../../scripts/ports.js'

describe('the ports for test servers', () => {
  it('differ between calls, though nothing listens on them yet', async () => {
    const ports = []
    for (let call = 0; call < 100; call++) ports.push(...(await freePorts(9)))
    expect(new Set(ports).size).toBe(900)
  })

  it('are not ephemeral ports, which the system hands out by itself', async () => {
    expect(Math.max(...(await freePorts(20)))).toBeLessThan(32_768)
  })

  it('leave out one that is in use', async () => {
    const [last] = await freePorts(1)
    const taken = last! + 1
    const server = createServer().listen(taken, '127.0.0.1')
    // If another process has the port, it is in use all the same.
    await once(server, 'listening').catch(() => {})
    try {
      expect(await freePorts(3)).not.toContain(taken)
    } finally {
      server.close()
    }
  })
})
