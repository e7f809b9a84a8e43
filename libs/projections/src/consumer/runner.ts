import { once, setMaxListeners } from 'node:events'
import { backOffMs, deferred, messageOf, sleep } from '#async'
import type { GroupMember, Range, Assignment } from '#log'
import { eraseUnusedTables } from '../follower/unused-tables.js'
import { startOfNewGroup } from '../generations.js'
import { closeResources, type Resources } from '../resources.js'
import { Consumer, PROJECTION_TABLE, type Sink } from './consumer.js'
import { firstOffset, lagOf, rangesOf } from './lag.js'

export interface RunnerOptions {
  /** The consumer group, without the topic prefix. */
  group: string
  /** Where a group that has no offsets yet starts. */
  from: 'beginning' | 'now'
  /** The application whose events the group consumes, if it is limited to one application. */
  owner?: string
  /** The types of event that the sink handles. */
  wants?: readonly string[]
  sink: Sink
}

/** One member of a consumer group. It owns `resources`, and closes them when it stops. */
export class Runner {
  /** Settles once this member has an assignment, and a position in each of its partitions. */
  readonly started: Promise<void>
  /** Resolves when this member has stopped after `close`, or rejects with the fatal error that stopped it. */
  readonly done: Promise<void>

  private readonly member: GroupMember
  private readonly assigned = deferred()
  private readonly stopping = deferred()
  /** Aborts as soon as this member begins to stop. Its reason is the error that waiting callers get. */
  private readonly over = new AbortController()

  constructor(
    private readonly resources: Resources,
    private readonly options: RunnerOptions,
  ) {
    const { log, events, partitions } = resources.source
    this.member = log.join({
      group: options.group,
      owner: options.owner,
      wants: options.wants,
      topic: events,
      partitions,
      work: (assignment) => this.work(assignment),
    })
    setMaxListeners(0, this.over.signal)
    this.stopping.promise.catch((error: unknown) => this.over.abort(error))
    this.done = this.stopping.promise.finally(async () => {
      await this.member.leave()
      await closeResources(resources)
    })
    this.started = this.assigned.promise
  }

  /** Lets the deliveries in progress finish, and commits their offsets. */
  async close(): Promise<void> {
    this.stopping.resolve()
    this.over.abort(new Error('the projection has been closed'))
    await this.done.catch(() => {})
  }

  /** How many records the whole group has yet to consume. */
  async lag(): Promise<number> {
    this.over.signal.throwIfAborted()
    const offsets = await this.offsets()
    return lagOf(offsets, await rangesOf(this.resources.source))
  }

  /**
   * Resolves once the whole group has committed offsets past every record that the log holds now. Keeps retrying while
   * the log is unreachable, and rejects when this member stops or `signal` aborts.
   */
  caughtUp(signal?: AbortSignal): Promise<void> {
    const either = signal ? AbortSignal.any([this.over.signal, signal]) : this.over.signal
    return new Promise((resolve, reject) => {
      either.throwIfAborted()
      const giveUp = (): void => reject(either.reason as Error)
      either.addEventListener('abort', giveUp)
      void this.watchOffsets(either).then(() => {
        either.removeEventListener('abort', giveUp)
        resolve()
      })
    })
  }

  private async watchOffsets(signal: AbortSignal): Promise<void> {
    const { source, logger } = this.resources
    let target: Range[] | undefined
    for (let looks = 1; !signal.aborted; await sleep(backOffMs(looks++, 20, 1000), signal)) {
      try {
        target ??= await rangesOf(source)
        const offsets = await this.offsets()
        if (lagOf(offsets, target) === 0) {
          // An offset past the end means that the log was replaced. That partition's consumer is about to throw.
          const ranges = await rangesOf(source)
          if (ranges.every(({ end }, partition) => (offsets.get(partition) ?? 0) <= end)) return
        }
      } catch (error) {
        logger.debug({ cause: messageOf(error) }, "cannot read the group's position, and will try again")
      }
    }
  }

  private async offsets(): Promise<ReadonlyMap<number, number>> {
    const { log, events } = this.resources.source
    return (await log.groups(events).describe(this.options.group)).offsets
  }

  private async work(assignment: Assignment): Promise<void> {
    const { resources, options } = this
    const { events } = resources.source
    setMaxListeners(0, assignment.signal)
    const offsets = await assignment.committed()
    // A new group saves its position at once, so that operators can see it even if its first event keeps failing.
    const starts = new Map<number, number>()
    for (const partition of assignment.partitions.filter((each) => !offsets.has(each))) {
      const start =
        options.from === 'now'
          ? startOfNewGroup(resources.source, partition)
          : events.range(partition).then(firstOffset)
      starts.set(partition, await start)
    }
    await assignment.commit(starts)
    if (options.from === 'now') for (const [partition, offset] of starts) offsets.set(partition, offset)
    this.assigned.resolve()

    const reader = events.reader()
    const consumers = assignment.partitions.map((partition) =>
      new Consumer(resources, assignment, partition, options.sink, offsets.get(partition))
        .run(reader)
        .catch(this.stopping.reject),
    )
    await eraseUnusedTables(resources, PROJECTION_TABLE, assignment.partitions, assignment.signal)
    if (!assignment.signal.aborted) await once(assignment.signal, 'abort')
    await reader.close()
    await Promise.all(consumers)
  }
}
