import type { Reader } from '#log'
import {
  dropsEndedValues,
  ErasureWriter,
  Follower,
  TableFull,
  type Applied,
  type Notice,
  type Outcome,
  type SessionTable,
} from '#projections'
import type { Call } from '../calls/call.js'
import type { Runtime } from '../runtime.js'
import { Barrier } from './barrier.js'
import { CommitLoop } from './commit-loop.js'
import { Gate } from './gate.js'
import type { Command } from './proposal.js'
import { Publisher } from './publisher.js'

export const SESSIONS_TABLE = 'sessions'

/** Observes a partition's progress. The fold calls these hooks synchronously. */
export interface Watcher {
  applied?(applied: Applied): void
  erased?(notice: Notice): void
  /** After each read of the log. */
  advanced?(): void
  discarded?(): void
  /** The table's next checkpoint waits for the returned promise, which must not reject. */
  save?(): Promise<void>
}

/** One partition as a process reads and writes it. */
export class Partition {
  readonly follower: Follower
  readonly gate: Gate
  readonly barrier: Barrier
  readonly eraser: ErasureWriter
  readonly watchers = new Set<Watcher>()

  private readonly publisher: Publisher
  private readonly commits: CommitLoop

  /** The partitions of a replica share `reader`. `isSwept` says whether a scavenger sweeps this one. */
  constructor(
    private readonly runtime: Runtime,
    readonly index: number,
    reader: Reader,
    isSwept: boolean,
  ) {
    this.publisher = new Publisher(runtime.source.events, index)
    this.follower = new Follower({
      ...runtime,
      partition: index,
      reader,
      isSwept,
      dropsEndedValues: dropsEndedValues(runtime.settings),
      name: SESSIONS_TABLE,
      kind: 'serving',
      start: 'newest',
      recognise: (record) => this.commits.recognise(record),
      onFolded: (outcome) => this.folded(outcome),
      onBatch: () => this.watchers.forEach((watcher) => watcher.advanced?.()),
      beforeWrite: () => Promise.all([...this.watchers].flatMap((watcher) => watcher.save?.() ?? [])),
      onDiscard: (cause) => this.discarded(cause),
    })
    this.eraser = new ErasureWriter(runtime.source, this.follower.erasures)
    this.gate = new Gate(runtime, index, this.follower)
    this.barrier = new Barrier(runtime, index, this.follower, this.gate, this.publisher, (handle) =>
      this.commits.isWriting(handle),
    )
    this.commits = new CommitLoop(runtime, this.follower, this.gate, this.publisher, this.barrier)
  }

  /** Valid only until the caller's next `await`. Throws while the table is being rebuilt. */
  get table(): SessionTable {
    return this.follower.table
  }

  /** Counts an application's unended sessions, including overdue ones. Returns 0 while the table is loading. */
  countOf(application: string, count: 'live' | 'passivated' = 'live'): number {
    return this.follower.isLive ? (this.table.counts.get(application)?.[count] ?? 0) : 0
  }

  /** Waits until the fold reaches a barrier's offset, which may come from a holder that is ahead of this node. */
  async reach(offset: number, call: Call): Promise<void> {
    await this.gate.whenOpen(call)
    if (this.table.next < offset) await this.barrier.pass('strict', call)
  }

  commit<T>(handle: string, command: Command<T>, call: Call): Promise<T> {
    return this.show(this.commits.commit(handle, command, call), call, handle)
  }

  /** Whether every other lease holder has this session as the table has it, or without a handle the whole partition. */
  mayShow(handle?: string): boolean {
    return this.lackedOffset(handle) === undefined
  }

  /** Holds back an answer or a refusal that rests on the table, until the other lease holders have what it rests on. */
  async show<T>(answer: T | Promise<T>, call: Call, handle?: string): Promise<T> {
    try {
      return await answer
    } finally {
      const offset = this.lackedOffset(handle)
      if (offset !== undefined) {
        call.obstacle = `a node that holds a read lease on partition ${this.index} has not caught up`
        await this.follower.holders.confirmed(offset, this.barrier.lease.term?.holder)
      }
    }
  }

  async stop(): Promise<void> {
    void this.barrier.lease.close()
    await this.follower.stop()
    this.publisher.reset()
  }

  /**
   * The offset that an answer rests on, if another lease holder may lack it. A session without a row may have been
   * forgotten, and then its end was no later than the horizon.
   */
  private lackedOffset(handle?: string): number | undefined {
    const { holders, isLive } = this.follower
    const own = this.barrier.lease.term?.holder
    if (holders.lacking(Infinity, own).length === 0) return undefined
    if (!isLive) return Infinity
    const { table } = this
    const offset = handle === undefined ? table.next - 1 : (table.peek(handle)?.offset ?? table.horizon)
    return holders.lacking(offset, own).length > 0 ? offset : undefined
  }

  /** Rule 2: what the fold did with a record is the verdict that its writer is waiting for. */
  private folded(outcome: Outcome): void {
    this.runtime.metrics.folded[outcome.kind]++
    if (outcome.kind === 'skipped') this.publisher.heard(outcome.commitId, 'lost')
    if (outcome.kind === 'barrier') this.publisher.heard(outcome.commitId, 'won')
    if (outcome.kind === 'erasure') for (const watcher of this.watchers) watcher.erased?.(outcome)
    if (outcome.kind !== 'applied') return
    this.publisher.heard(outcome.commit.commitId, 'won')
    this.barrier.confirm(outcome.commit)
    for (const watcher of this.watchers) watcher.applied?.(outcome)
  }

  private discarded(cause: Error): void {
    if (!(cause instanceof TableFull)) this.runtime.metrics.rebuilds.inc()
    this.publisher.reset()
    this.barrier.lease.giveUp()
    for (const watcher of this.watchers) watcher.discarded?.()
  }
}
