import { deferred, ShortLivedMap, type Deferred } from '#async'
import { commitRecord } from '#codec'
import type { LogRecord } from '#log'
import type { Follower, OwnCommit, SessionTable } from '#projections'
import type { Call } from '../calls/call.js'
import { turns } from '../calls/turns.js'
import type { Runtime } from '../runtime.js'
import type { Barrier } from './barrier.js'
import type { Gate } from './gate.js'
import { propose, type Command, type PendingCommand } from './proposal.js'
import type { Publisher, Verdict } from './publisher.js'

interface Waiting extends PendingCommand {
  outcome: Deferred<unknown>
  /** The table on which a strict barrier has passed since this command arrived. A rebuild replaces the table. */
  checked?: SessionTable
}

/** One partition's writes: decide on the local state, append, read back, and retry if another commit won. */
export class CommitLoop {
  /** Each session's waiting commands. It has one commit in flight, and the commands behind that share the next. */
  private readonly queues = new ShortLivedMap<string, Waiting[]>()
  private readonly inFlight = new ShortLivedMap<string, { own: OwnCommit; bytes: Buffer }>()

  constructor(
    private readonly runtime: Runtime,
    private readonly follower: Follower,
    private readonly gate: Gate,
    private readonly publisher: Publisher,
    private readonly barrier: Barrier,
  ) {}

  commit<T>(handle: string, command: Command<T>, call: Call): Promise<T> {
    const waiting = { command, call, outcome: deferred<unknown>(), result: undefined }
    const queue = this.queues.get(handle)
    if (queue) queue.push(waiting)
    else void this.run(handle, [waiting])
    return waiting.outcome.promise as Promise<T>
  }

  isWriting(handle?: string): boolean {
    return handle === undefined ? this.inFlight.size > 0 : this.inFlight.has(handle)
  }

  /** Returns the record's commit if this loop wrote it, so that the fold need not decode and evolve it again. */
  recognise({ key, value }: LogRecord): OwnCommit | undefined {
    if (!key || !value || this.inFlight.size === 0) return undefined
    const sent = this.inFlight.get(key.toString('latin1'))
    return sent?.bytes.equals(value) ? sent.own : undefined
  }

  private async run(handle: string, queue: Waiting[]): Promise<void> {
    this.queues.set(handle, queue)
    // The calls that arrived together join the queue first.
    await Promise.resolve()
    while (queue.length > 0) {
      if (turns.isUsedUp) await turns.next()
      if (dropAbandoned(queue) === 0) break
      const present = queue.length
      try {
        await (this.gate.isOpen ? this.attempt(handle, queue) : this.gate.whenOpen(mostPatient(queue)))
      } catch (error) {
        for (const { outcome } of queue.splice(0, present)) outcome.reject(error)
      }
    }
    this.queues.delete(handle)
  }

  /** Answers the commands at the front of the queue. If their commit loses, they stay there to be decided again. */
  private async attempt(handle: string, queue: Waiting[]): Promise<void> {
    const { table } = this.follower
    const { decided, commit, after } = propose(handle, table, queue, this.runtime.clock, () =>
      this.barrier.lease.nextId(),
    )
    if (!commit) return this.answerUnchanged(queue, decided, table)

    const verdict = await this.publish({ handle, commit, after }, queue.slice(0, decided))
    if (verdict === 'won') queue.splice(0, decided).forEach(answer)
    // This commit may yet apply, so deciding again could apply it twice.
    if (verdict === 'unknown')
      for (const { call, outcome } of queue.splice(0, decided))
        outcome.reject(call.failure('the partition was reloaded or stopped'))
  }

  private async publish(own: OwnCommit, batch: Waiting[]): Promise<Verdict> {
    const { publisher, follower } = this
    const record = commitRecord(own.handle, own.commit)
    for (const { call, result } of batch) {
      call.sent ||= result!.changes
      call.obstacle = publisher.obstacle
    }
    const isWanted = (): boolean => follower.state !== 'stopped' && batch.some(({ call }) => !call.over)
    const sentAt = performance.now()
    this.inFlight.set(own.handle, { own, bytes: record.value! })
    const verdict = await publisher.publish(own.commit.commitId, record, isWanted)
    // The commit may yet turn up, and the others would then take it that this node has it.
    if (verdict === 'unknown') this.barrier.lease.giveUp()
    this.inFlight.delete(own.handle)
    this.runtime.metrics.commit(verdict, (performance.now() - sentAt) / 1000)
    return verdict
  }

  /**
   * Answers commands that append nothing. No commit can reveal a stale table, so they first stay in the queue while a
   * strict barrier passes, and are then decided again.
   */
  private async answerUnchanged(queue: Waiting[], decided: number, table: SessionTable): Promise<void> {
    let ready = 0
    while (ready < decided && queue[ready]!.checked === table) ready++
    if (ready > 0) return queue.splice(0, ready).forEach(answer)
    const present = [...queue]
    await this.barrier.pass('strict', mostPatient(queue))
    for (const each of present) each.checked = table
  }
}

function answer({ result, outcome }: Waiting): void {
  if ('refusal' in result!) outcome.reject(result.refusal)
  else outcome.resolve(result!.answer)
}

function mostPatient(queue: Waiting[]): Call {
  return queue.reduce((a, b) => (b.call.deadline > a.call.deadline ? b : a)).call
}

/**
 * Drops the commands whose call is over, and returns how many are left. Their callers were told that nothing changed, so
 * they must not apply.
 */
function dropAbandoned(queue: Waiting[]): number {
  for (const each of queue.splice(0)) {
    if (each.call.over) each.outcome.reject(each.call.failure())
    else queue.push(each)
  }
  return queue.length
}
