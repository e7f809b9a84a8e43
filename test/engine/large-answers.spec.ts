import { oneNode, times } from './rig.js'

it.each(['get', 'inspect', 'find'] as const)(
  'bounds a flood of %s on a large session, serves a small one, and recovers',
  async (method) => {
    const { node } = await oneNode({ partitions: 1 })
    const text = 'x'.repeat(250_000)
    const large = await node.create({ attributes: { a: text, b: text } })
    const small = await node.create({ attributes: { a: 1 } })
    const caller = node.engine.trusted('default')
    const read = ({ id, handle }: { id: string; handle: string }) =>
      node.engine
        .call(caller, method, {
          ...(method === 'get' ? { id } : { handle }),
          consistency: 'strict',
          timeoutMs: 60_000,
        })
        .then(
          () => 'answered',
          (error) => error.code,
        )

    const [flood, beside] = await Promise.all([times(1000, () => read(large)), read(small)])
    expect(new Set(flood)).toEqual(new Set(['answered', 'UNAVAILABLE']))
    expect(flood.filter((outcome) => outcome === 'answered').length).toBeLessThan(300)
    expect(beside).toBe('answered')
    expect(await read(large)).toBe('answered')
  },
)
