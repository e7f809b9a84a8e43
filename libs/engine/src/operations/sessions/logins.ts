// The per-partition procedures behind `SessionLimits`. A scavenger runs them too.
import type { Consistency } from '#contract'
import { decide, isLive, type Session } from '#domain'
import { countLive, rowsOfPrincipal } from '#projections'
import type { Procedure } from '../../cluster/procedure.js'

export type ActiveLogin = Pick<Session, 'handle' | 'loginAt'>

export const listLogins: Procedure<{ principal: string; consistency: Consistency }, ActiveLogin[]> = {
  name: 'listLogins',
  async run({ runtime, partition, caller, call }, { principal, consistency }) {
    await partition.barrier.pass(consistency, call)
    const sessions: Session[] = []
    for await (const page of rowsOfPrincipal(partition.table, caller.application.name, principal))
      sessions.push(...page)
    const now = runtime.now()
    return sessions
      .filter((session) => isLive(session, now))
      .map(({ handle, loginAt }) => ({ handle, loginAt }))
  },
}

/** Ends a session that exceeds `sessionsPerPrincipal`, unless it has had another login since it was listed. */
export const endLogin: Procedure<ActiveLogin & { principal: string }, null> = {
  name: 'endLogin',
  writes: true,
  run({ partition, caller, call }, { handle, loginAt, principal }) {
    const isSame = (session?: Session): boolean =>
      !!session && !session.ended && session.principal === principal && session.loginAt === loginAt
    return partition.commit(
      handle,
      {
        application: caller.application.name,
        actor: caller.actor,
        decide: (session) => (isSame(session) ? decide.invalidate('limit') : []),
        answer: () => null,
      },
      call,
    )
  },
}

/** Counts the application's unended sessions and, with `withOverdue`, how many of those are overdue. */
export const countUnended: Procedure<{ withOverdue: boolean }, { unended: number; overdue: number }> = {
  name: 'countUnended',
  async run({ runtime, partition, caller, call }, { withOverdue }) {
    const { name } = caller.application
    await partition.barrier.pass('fresh', call)
    const before = partition.countOf(name)
    const live = withOverdue ? await countLive(partition.table, name, runtime.now()) : before
    const unended = partition.countOf(name)
    return { unended, overdue: Math.max(0, Math.min(before, unended) - live) }
  },
}
