import { messageOf } from '#async'
import { SojournError } from '#contract'
import type { AnswerBudget } from '../../admission/answer-budget.js'
import type { Caller } from '../../admission/applications.js'
import type { Call } from '../../calls/call.js'
import type { Runtime } from '../../runtime.js'
import type { Holder } from '../known-member.js'
import type { Membership } from '../membership.js'
import type { HolderLink } from './link.js'
import { Links } from './links.js'
import type { FailureReply, Forwarded, ForwardedWork, SuccessReply } from './messages.js'

/** How long a call waits for a new holder to announce itself when no known holder answers. */
const PATIENCE_MS = 250
/** After waiting this long, a first attempt may already have been applied through the caller's retry. */
const LATE_MS = 1000
/** Attempts per holder. A holder is retried after a lost connection, but not after it has refused the work. */
const ATTEMPTS = 2

interface Routing {
  writes?: boolean
  readsAudit?: boolean
  /** The member id of the only holder to try. */
  only?: string
}

type ForwardResult = 'answered' | 'refused' | 'lost' | 'unreachable'

type ForwardAttempt =
  | { outcome: 'answered'; reply: SuccessReply | FailureReply }
  | { outcome: Exclude<ForwardResult, 'answered'>; why: string; mayHaveApplied: boolean }

/**
 * Sends work on a partition to one of its holders, which never forwards it again. If that holder fails, the others are
 * tried. That is safe because every job is either read-only or idempotent, for example through a command id.
 */
export class Forwarder {
  private readonly links: Links
  private readonly outcomes: Record<ForwardResult, number> = {
    answered: 0,
    refused: 0,
    lost: 0,
    unreachable: 0,
  }

  constructor(
    { clusterKeys, connect, logger, metrics }: Runtime,
    readonly membership: Membership,
    private readonly budget?: AnswerBudget,
  ) {
    this.links = new Links(clusterKeys, connect, logger)
    membership.listeners.add(({ type, member, reason }) => {
      if (type === 'memberLeft') this.links.forget(member.id, `it has left the cluster (${reason})`)
    })
    metrics.counter(
      'forwarded_total',
      'Attempts to have another node do some work',
      'outcome',
      () => this.outcomes,
    )
  }

  hasHolder(partition: number, withAudit: boolean): boolean {
    return this.membership.holdersOf(partition).some(({ audit }) => !withAudit || audit !== 'off')
  }

  async send<Result>(
    { writes = false, readsAudit = false, only, ...job }: ForwardedWork & Routing,
    { application, actor, scopes }: Caller,
    call: Call,
  ): Promise<Result> {
    const { partition } = job
    const fields = JSON.stringify({ ...job, caller: { application: application.name, actor, scopes } })
    const startedAt = performance.now()
    const attempts = new Map<string, number>()
    let problem = `no ready node holds partition ${partition}`
    let mayBeRepeat = false
    let wasReached = false

    const message = (): string => {
      const { remainingMs } = call
      const waitedMs = Math.ceil(performance.now() - startedAt)
      const timing: Pick<Forwarded, 'timeoutMs' | 'hop'> = {
        // The holder times out a little before this node does, so that its error, which names the cause, arrives.
        timeoutMs: Math.max(1, Math.floor(remainingMs - Math.min(remainingMs / 20, 50))),
        hop: { waitedMs, mayBeRepeat: mayBeRepeat || waitedMs > LATE_MS },
      }
      return `${JSON.stringify(timing).slice(1, -1)},${fields.slice(1, -1)}`
    }

    const nextHolder = (): Holder | undefined => {
      const isLeft = ({ id }: Holder): boolean => id === (only ?? id) && (attempts.get(id) ?? 0) < ATTEMPTS
      return this.links.best(this.holdersFor(partition, readsAudit).filter(isLeft), readsAudit)
    }
    const whyNone = (): string => {
      const isHopeless = attempts.size === 0 || performance.now() - startedAt > PATIENCE_MS
      if (isHopeless && this.membership.isSettled)
        throw wasReached ? call.failure(problem) : call.noHolder(problem)
      return problem
    }

    for (;;) {
      const holder = await call.until(nextHolder, whyNone)
      call.obstacle = `no answer came from the holder of partition ${partition}`
      const attempt = await this.attempt(holder, message, writes, call)
      this.outcomes[attempt.outcome]++
      if (attempt.outcome === 'answered')
        return this.resultOf(attempt.reply, application.name, call) as Result

      attempts.set(holder.id, attempt.outcome === 'refused' ? ATTEMPTS : (attempts.get(holder.id) ?? 0) + 1)
      this.links.avoid(holder)
      mayBeRepeat ||= attempt.mayHaveApplied
      wasReached ||= attempt.outcome !== 'unreachable'
      call.obstacle =
        problem = `no holder of partition ${partition} could answer (node ${holder.id}: ${attempt.why})`
    }
  }

  close(): void {
    this.links.close()
  }

  private holdersFor(partition: number, readsAudit: boolean): Holder[] {
    const holders = this.membership.holdersOf(partition)
    const withAudit = readsAudit ? holders.filter(({ audit }) => audit !== 'off') : []
    return withAudit.length > 0 ? withAudit : holders
  }

  private async attempt(
    holder: Holder,
    message: () => string,
    writes: boolean,
    call: Call,
  ): Promise<ForwardAttempt> {
    let link: HolderLink
    try {
      link = await this.links.open(holder)
    } catch (error) {
      return { outcome: 'unreachable', why: messageOf(error), mayHaveApplied: false }
    }
    call.assertOpen()

    if (writes) call.writesForwarded++
    const attempt = await ask(link, message(), writes).finally(() => writes && call.writesForwarded--)
    call.sent ||=
      attempt.outcome === 'answered'
        ? 'result' in attempt.reply && attempt.reply.sent === true
        : attempt.mayHaveApplied
    return attempt
  }

  private resultOf(reply: SuccessReply | FailureReply, application: string, call: Call): unknown {
    if ('error' in reply) throw new SojournError(reply.error.code, reply.error.message, reply.error)
    if (reply.rowBytes) this.budget?.take(call, application, reply.rowBytes)
    return reply.result
  }
}

async function ask(link: HolderLink, fields: string, writes: boolean): Promise<ForwardAttempt> {
  const answer = await link.send(fields).catch((error: Error) => error)
  if (answer instanceof Error) return { outcome: 'lost', why: answer.message, mayHaveApplied: writes }

  // `err` comes from the holder's TCP server. Except for a bug (`INTERNAL`), it means that no work was started.
  const { err, response } = answer
  if (err?.code === 'TOO_LARGE') throw new SojournError(err.code, err.message!)
  if (err) return { outcome: 'refused', why: err.message!, mayHaveApplied: writes && err.code === 'INTERNAL' }

  const reply = response as SuccessReply | FailureReply
  if (!('error' in reply) || reply.why === undefined) return { outcome: 'answered', reply }
  return { outcome: 'refused', why: reply.why, mayHaveApplied: reply.error.code === 'OUTCOME_UNKNOWN' }
}
