import { jest } from '@jest/globals'
import { storedEntries } from '#codec'
import { at, oneNode } from './rig.js'

const HOUR = 3_600_000

describe('an expiry that is noticed late', () => {
  it.each([
    ['idle', { maxInactiveSeconds: 60 }],
    ['lifetime', { maxLifetimeSeconds: 90 }],
  ])('has its %s deadline in the stream, and in every node’s history', async (reason, timeout) => {
    const { rig, node } = await oneNode()
    const { id, handle, expiresAt } = await node.create({
      principal: 'ada',
      attributes: { a: 1 },
      ...timeout,
    })
    const stream = node.events({ type: 'expired' })
    await stream.ready
    rig.now += HOUR
    expect(await node.get(id)).toBeNull()

    const expiry = { type: 'expired', reason, at: at(HOUR), expiredAt: expiresAt, attributes: { a: 1 } }
    expect((await stream[Symbol.asyncIterator]().next()).value).toMatchObject(expiry)
    await stream.close()
    for (const reader of [node, await rig.node()]) {
      const { events } = await reader.history({ handle })
      expect(events.filter((event) => 'expiredAt' in event)).toMatchObject([expiry])
      expect(await reader.inspect(handle, { eventId: events.at(-1)!.eventId })).toMatchObject({
        principal: 'ada',
        attributes: { a: 1 },
      })
      expect(await reader.inspect(handle, { at: at(1000) })).toMatchObject({ attributes: { a: 1 } })
      expect(await reader.inspect(handle, { at: at(HOUR) })).toBeNull()
      expect(await reader.recall(id, { at: at(1000) })).toMatchObject({ closedAt: expiresAt })
    }
  })

  it('has its deadline in a history that was stored without one', async () => {
    const encode = storedEntries.encode.bind(storedEntries)
    const older = jest
      .spyOn(storedEntries, 'encode')
      .mockImplementation((entry) => encode({ ...entry, state: null }))
    const { rig, node } = await oneNode()
    const { id, handle, expiresAt } = await node.create()
    rig.now += HOUR
    await node.get(id)
    const { events } = await node.history({ handle, type: 'expired' }).finally(() => older.mockRestore())
    expect(events).toMatchObject([{ at: at(HOUR), expiredAt: expiresAt }])
  })

  it('keeps its deadline when the session is erased', async () => {
    const { rig, node } = await oneNode()
    const { id, handle, expiresAt } = await node.create({ principal: 'ada' })
    rig.now += HOUR
    await node.get(id)
    await node.erase({ handle })
    expect((await node.history({ handle, type: 'expired' })).events).toMatchObject([
      { erased: true, expiredAt: expiresAt },
    ])
  })
})

it('dates a session that a shorter lifetime ended no later than its end', async () => {
  const { rig, node } = await oneNode()
  const { id, handle } = await node.create()
  rig.now += 100_000
  const stricter = await rig.node({ maxLifetimeSeconds: 50 })
  expect(await stricter.get(id)).toBeNull()
  expect((await node.history({ handle, type: 'expired' })).events).toMatchObject([{ expiredAt: at(100_000) }])
})
