import { InFlight } from '#async'
import { commitRecord } from '#codec'
import type { LogRecord } from '#log'
import type { Follower, OwnCommit, SessionTable } from '#projections'
import type { Call, Reply } from '../calls/call.js'
import type { Barrier } from './barrier.js'
import { propose, type Command, type PendingCommand } from './proposal.js'
import type { Publication, Publisher, Verdict } from './publisher.js'
import { turns } from './turns.js'

interface Waiting extends PendingCommand {
  reply: Reply<unknown>
  /** The table on which a strict barrier has passed since this command arrived. A rebuild replaces the table. */
  checked: SessionTable | undefined
}

/** One session's waiting commands. At most one commit is in flight, and later commands share the next commit. */
interface SessionQueue {
  handle: string
  waiting: Waiting[]
  inFlight: (Publication & OwnCommit) | undefined
}

export interface CommitLoopOptions {
  now(): number
  onVerdict(verdict: Verdict, seconds: number): void
}

/** One partition's writes: decide on the local state, append, read back, and retry if another commit won. */
export class CommitLoop {
  private readonly queues = new InFlight<string, SessionQueue>()
  /** The queues that are to be decided next. */
  private readonly due: SessionQueue[] = []
  private isRunning = false

  constructor(
    private readonly follower: Follower,
    private readonly publisher: Publisher,
    private readonly barrier: Barrier,
    private readonly options: CommitLoopOptions,
  ) {}

  /** `reply` may be called in the middle of the fold, so it must only record the result. */
  submit<T>(handle: string, command: Command<T>, call: Call, reply: Reply<T>): void {
    const waiting = { command, call, reply, result: undefined, checked: undefined }
    const behind = this.queues.get(handle)
    if (behind) return void behind.waiting.push(waiting)
    const queue = { handle, waiting: [waiting], inFlight: undefined }
    this.queues.set(handle, queue)
    this.schedule(queue)
  }

  /** Returns the record's commit if this loop wrote it, so that the fold need not decode and evolve it again. */
  recognise({ key, value }: LogRecord): OwnCommit | undefined {
    if (!key || !value || this.queues.size === 0) return undefined
    const sent = this.queues.get(key.toString('latin1'))?.inFlight
    return sent?.record.value!.equals(value) ? sent : undefined
  }

  private schedule(queue: SessionQueue): void {
    if (queue.waiting.length === 0) return void this.queues.take(queue.handle)
    this.due.push(queue)
    if (!this.isRunning) void this.run()
  }

  private async run(): Promise<void> {
    this.isRunning = true
    while (this.due.length > 0) {
      // Even `await undefined` yields a microtask, so the rest of a batch of calls or verdicts is queued first.
      await (turns.isUsedUp ? turns.next() : undefined)
      const commits: Publication[] = []
      while (this.due.length > 0 && !turns.isUsedUp) {
        const commit = this.decide(this.due.shift()!)
        if (commit) commits.push(commit)
      }
      this.publisher.publish(commits)
    }
    this.isRunning = false
  }

  /** Returns the queue's next commit, or undefined if it has instead answered, paused or removed the queue. */
  private decide(queue: SessionQueue): Publication | undefined {
    const { handle, waiting } = queue
    dropAbandoned(waiting)
    if (waiting.length === 0) return void this.schedule(queue)
    if (!this.barrier.isOpen) return void this.resumeAfter(queue, (call) => this.barrier.whenLive(call))

    try {
      const { table } = this.follower
      const { decided, commit, after } = propose(handle, table, waiting, this.options.now())
      if (!commit) return void this.answerUnchanged(queue, decided, table)

      const record = commitRecord(handle, commit)
      const batch = waiting.slice(0, decided)
      for (const { call, result } of batch) call.sent ||= result!.changes
      queue.inFlight = {
        handle,
        commit,
        after,
        commitId: commit.commitId,
        record,
        isWanted: () => this.isWanted(batch),
        settle: (verdict, seconds) => this.hear(queue, decided, verdict, seconds),
      }
      return queue.inFlight
    } catch (error) {
      for (const { reply } of waiting.splice(0)) reply.reject(error)
      return void this.schedule(queue)
    }
  }

  /** Handles a commit's verdict. If the commit lost, its commands stay in the queue and are decided again. */
  private hear(queue: SessionQueue, decided: number, verdict: Verdict, seconds: number): void {
    this.options.onVerdict(verdict, seconds)
    queue.inFlight = undefined
    if (verdict === 'won') queue.waiting.splice(0, decided).forEach(answer)
    // This commit may yet apply, so deciding again could apply it twice.
    if (verdict === 'unknown')
      for (const { call, reply } of queue.waiting.splice(0, decided))
        reply.reject(call.failure('the partition was reloaded or stopped'))
    this.schedule(queue)
  }

  /** Answers commands that append nothing. No commit can reveal a stale table, so they wait for a strict barrier. */
  private answerUnchanged(queue: SessionQueue, decided: number, table: SessionTable): void {
    const { waiting } = queue
    if (waiting[0]!.checked !== table) {
      const present = [...waiting]
      return void this.resumeAfter(queue, async (call) => {
        await this.barrier.pass('strict', call)
        for (const each of present) each.checked = table
      })
    }
    const unchecked = waiting.findIndex(({ checked }, index) => index === decided || checked !== table)
    waiting.splice(0, unchecked < 0 ? decided : unchecked).forEach(answer)
    this.schedule(queue)
  }

  /** Pauses the queue for `wait`, up to its callers' latest deadline. If `wait` fails, those callers all fail. */
  private async resumeAfter(queue: SessionQueue, wait: (call: Call) => Promise<void>): Promise<void> {
    const { waiting } = queue
    const present = waiting.length
    try {
      await wait(waiting.reduce((a, b) => (b.call.deadline > a.call.deadline ? b : a)).call)
    } catch (error) {
      for (const { reply } of waiting.splice(0, present)) reply.reject(error)
    }
    this.schedule(queue)
  }

  private isWanted(batch: Waiting[]): boolean {
    const { failure } = this.publisher
    if (failure) for (const { call } of batch) call.obstacle = `the log is out of reach (${failure.message})`
    return this.follower.state !== 'stopped' && batch.some(({ call }) => !call.over)
  }
}

function answer({ result, reply }: Waiting): void {
  if ('refusal' in result!) reply.reject(result.refusal)
  else reply.resolve(result!.answer)
}

/** Drops the commands whose call is over. Their callers were told that nothing changed, so they must not apply. */
function dropAbandoned(waiting: Waiting[]): void {
  let kept = 0
  for (const each of waiting) {
    if (each.call.over) each.reply.reject(each.call.failure())
    else waiting[kept++] = each
  }
  waiting.length = kept
}
