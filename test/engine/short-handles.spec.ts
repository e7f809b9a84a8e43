import { code, oneNode, times } from './rig.js'

const handlesIn = (rows: { handle: string }[]) => rows.map(({ handle }) => handle)

describe('the first digits of a handle', () => {
  it.each([8, 12, 32])('find a session from %i of them, live or in the history', async (length) => {
    const { node } = await oneNode()
    const sessions = await times(20, () => node.create())
    for (const { id, handle } of sessions.slice(0, 4)) {
      const handlePrefix = handle.slice(0, length)
      expect(handlesIn((await node.find({ handlePrefix })).sessions)).toEqual([handle])
      await node.invalidate(id)
      expect((await node.find({ handlePrefix })).sessions).toEqual([])
      expect((await node.history({ handlePrefix })).events).toMatchObject([
        { handle, type: 'created' },
        { handle, type: 'invalidated' },
      ])
    }
  })

  it('find each session that starts with them, a page at a time', async () => {
    const { node } = await oneNode()
    // The handles of these two ids share their first eight digits.
    const twins = await Promise.all(
      ['a-chosen-session-id-59503', 'a-chosen-session-id-100741'].map((id) => node.create({ id })),
    )
    const handlePrefix = twins[0].handle.slice(0, 8)
    const first = await node.find({ handlePrefix, limit: 1 })
    const second = await node.find({ handlePrefix, limit: 1, after: first.next! })
    expect(handlesIn([...first.sessions, ...second.sessions])).toEqual(handlesIn(twins).sort())
    expect(second.next).toBeNull()
    expect(handlesIn((await node.history({ handlePrefix })).events).sort()).toEqual(handlesIn(twins).sort())
  })

  it('narrow the other fields, and reach no other application', async () => {
    const { node } = await oneNode()
    const [one, two] = await times(2, () => node.create({ principal: 'ada' }))
    const handlePrefix = one.handle.slice(0, 12)
    expect(handlesIn((await node.find({ handlePrefix, principal: 'ada' })).sessions)).toEqual([one.handle])
    for (const [caller, query] of [
      [node, { principal: 'bob' }],
      [node, { handle: two.handle }],
      [node.as('other'), {}],
    ] as const) {
      expect((await caller.find({ handlePrefix, ...query })).sessions).toEqual([])
      expect((await caller.history({ handlePrefix, ...query })).events).toEqual([])
    }
  })

  it('are refused if too few, and select nothing to end', async () => {
    const { node } = await oneNode()
    await expect(node.find({ handlePrefix: 'abcdef0' })).rejects.toMatchObject(
      code('INVALID_REQUEST', '8 to 32'),
    )
    await expect(node.revoke({ all: true, handlePrefix: 'abcdef01' } as never)).rejects.toMatchObject(
      code('INVALID_REQUEST', 'handlePrefix'),
    )
  })
})
