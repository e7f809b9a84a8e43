import { jest } from '@jest/globals'
import { PolledStream } from '#client/core'
import type { Request, SessionEvent } from '#contract'
import { code, oneNode, Rig, START, times, twoNodes, until } from './rig.js'

type Node = Awaited<ReturnType<Rig['node']>>

/** A member of a group whose polls go where `route` says, as a client's go to one node or another. */
function member(route: (request: Request<'events'>) => Node, onError?: (error: Error) => void) {
  const poll = async (request: Request<'events'>) => {
    const { engine } = route(request)
    return JSON.parse((await engine.call(engine.trusted('default'), 'events', request)).json)
  }
  const stream = new PolledStream<SessionEvent>(poll, { group: 'g', type: 'created', onError }, () => {})
  const events = stream[Symbol.asyncIterator]()
  return { stream, next: async () => (await events.next()).value.handle }
}

describe('a member of a group', () => {
  it('repeats nothing when its node stops before it has heard what was handled', async () => {
    const { a, b } = await twoNodes()
    let home = a
    const { stream, next } = member(() => home)
    await stream.ready
    await times(10, () => a.create())
    for (let count = 0; count < 10; count++) await next()

    home = b
    await a.close()
    const { handle } = await b.create()
    expect(await next()).toBe(handle)
    await stream.close()
  })

  it('takes no partitions if its leave overtakes its first poll', async () => {
    const { node } = await oneNode()
    const call = (request: Request<'events'>) =>
      node.engine.call(node.engine.trusted('default'), 'events', { group: 'g', member: 'late', ...request })
    const { stream, next } = member(() => node)
    await stream.ready
    const joins = jest.spyOn(node.engine.runtime.source.log, 'join')

    await Promise.all([call({}), call({ leave: true })])
    expect(joins).not.toHaveBeenCalled()
    const { handle } = await node.create()
    expect(await next()).toBe(handle)
    await stream.close()
  })

  it('is refused by a node without an audit trail, and moves to another', async () => {
    const rig = await Rig.open()
    const [forgetful, full] = [await rig.node({ audit: false }), await rig.node()]
    const errors: Error[] = []
    let first: string | undefined
    const { stream, next } = member(
      (request) => ((first ??= request.member) === request.member ? forgetful : full),
      (error) => errors.push(error),
    )
    await stream.ready
    expect(errors[0]).toMatchObject(code('UNAVAILABLE', /"audit"/))
    const { handle } = await full.create()
    expect(await next()).toBe(handle)
    await stream.close()
  })

  it('is told what to do when the history has passed its group', async () => {
    const { rig, node } = await oneNode({ historySeconds: 100, partitions: 1 })
    const { stream } = member(() => node)
    await stream.ready
    await stream.close()
    await node.create()
    await node.history()
    await node.close()

    rig.now = START + 150_000
    const again = await rig.node({ dataDir: node.dataDir })
    const refusal = await until(async () => {
      const { stream } = member(() => again)
      return stream.ready.catch((error) => error).finally(() => stream.close())
    })
    expect(refusal).toMatchObject(code('CURSOR_EXPIRED', /group "g".*offset \d+ to \d+.*new name/))
  })

  it('takes no cursor', async () => {
    const { node } = await oneNode()
    await expect(node.events({ group: 'g', after: 'x' }).ready).rejects.toMatchObject(
      code('INVALID_REQUEST', /"after" is not for a group/),
    )
  })
})
