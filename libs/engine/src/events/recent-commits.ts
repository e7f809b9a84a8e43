import { deferred, type Deferred } from '#async'
import {
  auditEntryOf,
  entryOfNotice,
  type Applied,
  type AuditEntry,
  type AuditPage,
  type Notice,
} from '#projections'
import type { Partition, Watcher } from '../partition/partition.js'
import { Activity } from './activity.js'
import type { IdlePolls } from './idle-polls.js'

const MAX_BYTES = 2 * 1024 * 1024
const ENTRY_BYTES = 1024
const PAGE_ENTRIES = 256
/** Recording of commits stops after this long without a listener. */
export const LINGER_MS = 30_000

/** A bounded in-memory buffer of a partition's latest commits, which serves the listeners that keep up. */
export class RecentCommits implements Watcher {
  private readonly activity = new Activity()
  private entries: { entry: AuditEntry; bytes: number }[] = []
  private bytes = 0
  /** The buffer has every applied commit from this offset on. Undefined while not recording. */
  private from?: number
  private wantedAt = -Infinity
  private news?: Deferred<void>

  /** `always` records even without listeners, for a node that has no audit trail to fall back on. */
  constructor(
    private readonly partition: Partition,
    private readonly always: boolean,
    private readonly polls: IdlePolls,
  ) {
    partition.watchers.add(this)
  }

  /** Returns the partition's current activity. A call signals that a listener exists, so commits are recorded. */
  watch(): Activity {
    const { follower } = this.partition
    this.wantedAt = performance.now()
    if (follower.isLive) this.from ??= follower.next
    return this.updated()
  }

  /** Resolves at the next event, or when the table is discarded. */
  nextNews(): Promise<void> {
    return (this.news ??= deferred()).promise
  }

  /** Returns undefined if the buffer does not go back to `offset`. */
  read(offset: number): AuditPage | undefined {
    const { next } = this.watch()
    if (this.from === undefined || offset < this.from) return undefined
    const start = this.entries.findLastIndex(({ entry }) => entry.offset < offset) + 1
    const entries = this.entries.slice(start, start + PAGE_ENTRIES).map(({ entry }) => entry)
    return {
      entries,
      next: entries.length === PAGE_ENTRIES ? entries.at(-1)!.offset + 1 : Math.max(next, offset),
    }
  }

  applied(applied: Applied): void {
    const { commit, record } = applied
    for (const { events } of commit.steps)
      for (const { type } of events) this.note(commit.application, type, record.offset)
    if (this.from === undefined) return
    const entry = auditEntryOf(applied)
    const bytes = entry.events.reduce(
      (sum, { previous, attributes }) => sum + lengthOf([previous, ...(attributes?.values() ?? [])]),
      ENTRY_BYTES + record.value!.length,
    )
    this.add(entry, bytes)
  }

  erased(notice: Notice): void {
    this.note(notice.erasure.application, 'erased', notice.offset)
    if (this.from !== undefined) this.add(entryOfNotice(notice), ENTRY_BYTES)
  }

  advanced(): void {
    const { follower } = this.partition
    this.updated()
    if (this.always && follower.isLive) this.from ??= follower.next
    if (this.from === undefined) return
    if (!this.always && performance.now() - this.wantedAt > LINGER_MS) return this.stopRecording()

    let dropped = 0
    while (this.bytes > MAX_BYTES) {
      const { entry, bytes } = this.entries[dropped++]!
      this.bytes -= bytes
      this.from = entry.offset + 1
    }
    this.entries.splice(0, dropped)
  }

  discarded(): void {
    this.stopRecording()
    this.activity.forget()
    this.polls.wakeAll()
    this.tell()
  }

  private updated(): Activity {
    const { activity } = this
    const { isLive, next } = this.partition.follower
    if (isLive && !activity.isKnown) activity.from = next
    activity.next = next
    return activity
  }

  private note(application: string, type: string, offset: number): void {
    this.activity.note(application, type, offset)
    this.polls.wake(application, type, this.activity, offset)
    this.tell()
  }

  private tell(): void {
    this.news?.resolve()
    this.news = undefined
  }

  private add(entry: AuditEntry, bytes: number): void {
    this.entries.push({ entry, bytes })
    this.bytes += bytes
  }

  private stopRecording(): void {
    this.entries = []
    this.bytes = 0
    this.from = undefined
  }
}

function lengthOf(values: AuditEntry['events'][number]['previous'][]): number {
  return values.reduce<number>(
    (sum, value) => sum + (typeof value === 'string' ? value.length : (value?.data.length ?? 0)),
    0,
  )
}
