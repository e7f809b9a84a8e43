// The two steps of `create({ replaces })` on the old session, which may be in another partition.
import type { Identity } from '#codec'
import { decide, opens, type SessionLink } from '#domain'
import type { Procedure } from '../../cluster/procedure.js'

/** Finds the session that an id opens, or opened until it ended. Only who has had the id may link to a session. */
export const findReplaced: Procedure<Identity, (SessionLink & { ended: boolean }) | null> = {
  name: 'findReplaced',
  async run({ partition, call }, { handle, idHash }) {
    await partition.barrier.pass('fresh', call)
    const session = partition.table.peek(handle)
    if (!session || !opens(idHash, { ...session, ended: false })) return null
    return { handle, createdAt: session.createdAt, ended: session.ended }
  },
}

export const endReplaced: Procedure<Identity, null> = {
  name: 'endReplaced',
  writes: true,
  run({ partition, caller, call }, { handle, idHash }) {
    return partition.commit(
      handle,
      {
        application: caller.application.name,
        actor: caller.actor,
        decide: (session) => (opens(idHash, session) ? decide.invalidate('replaced') : []),
        answer: () => null,
      },
      call,
    )
  },
}
