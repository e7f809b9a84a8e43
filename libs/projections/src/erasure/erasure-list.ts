import { Rounds } from '#async'
import { decodeErasure } from '#codec'
import { covers, type Erasure } from '#domain'
import type { Topic } from '#log'
import { scan } from '../session-log.js'

/**
 * A reader may trust its list for this long after it began to check it. An erasure is answered no sooner than this
 * after it was listed, so from the answer on every reader knows of it, however far behind its fold is.
 */
export const LIST_TRUSTED_MS = 250

export interface ListedErasure {
  erasure: Erasure
  /** The offset of its first record in the manifests topic. */
  listedAt: number
  /** Whether the list says that the events topic has told listeners of it. */
  isAnnounced: boolean
}

/** An erasure's record in the events topic. */
export interface Notice {
  erasure: Erasure
  offset: number
}

/**
 * One partition's erasures. They are listed in the manifests topic, where a reader finds them before it meets the
 * commits that they cover. That topic is trimmed only up to a snapshot that came after them, so an erasure stays
 * listed for as long as the log has anything of its session.
 */
export class ErasureList {
  /** The offset of the manifests topic up to which it has read. */
  next = 0
  /** When it last learnt of an erasure, by `performance.now()`. All that it holds were listed before that. */
  grewAt = -Infinity

  private listed: ListedErasure[] = []
  private readonly byHandle = new Map<string, ListedErasure[]>()
  /** By rising offset. */
  private notices: Notice[] = []
  private checkedAt = -Infinity
  private isVoid = false
  private readonly reads = new Rounds(() => this.read())

  constructor(
    private readonly manifests: Topic,
    readonly partition: number,
  ) {}

  /** Whether it holds every erasure that has been answered. */
  get isCurrent(): boolean {
    return performance.now() - this.checkedAt < LIST_TRUSTED_MS
  }

  /** Goes before anything of the past is given out. Afterwards it holds every erasure that was answered before the call. */
  async current(): Promise<void> {
    if (!this.isCurrent) await this.refresh()
  }

  /** Afterwards it holds every erasure that was listed before the call. */
  refresh(): Promise<void> {
    return this.reads.join()
  }

  /** The log may have been replaced, so the next read starts over. */
  distrust(): void {
    this.isVoid = true
    this.checkedAt = -Infinity
  }

  covers(handle: string, offset: number): boolean {
    return this.byHandle.get(handle)?.some(({ erasure }) => covers(erasure, offset)) ?? false
  }

  /** Those that were listed from an offset of the manifests topic on. */
  since(offset: number): ListedErasure[] {
    return this.listed.slice(this.listed.findLastIndex(({ listedAt }) => listedAt < offset) + 1)
  }

  /** The fold has met an erasure's record in the events topic. */
  heard(notice: Notice): void {
    const before = this.notices.findLastIndex(({ offset }) => offset <= notice.offset)
    if (this.notices[before]?.offset !== notice.offset) this.notices.splice(before + 1, 0, notice)
  }

  /** The notices from one offset of the events topic up to another. */
  noticesIn(from: number, until: number): Notice[] {
    const countBelow = (limit: number): number =>
      this.notices.findLastIndex(({ offset }) => offset < limit) + 1
    return this.notices.slice(countBelow(from), countBelow(until))
  }

  private async read(): Promise<void> {
    const { manifests, partition } = this
    const startedAt = performance.now()
    const startsOver = this.isVoid
    const end = await manifests.end(partition)
    if (end !== this.next || startsOver) {
      // A deposed leader can tell an end that is too low, and then the list stays as it is.
      const from = startsOver ? 0 : this.next
      const { start } = await manifests.range(partition)
      const records = []
      for await (const { offset, value } of scan(manifests, partition, from, end))
        records.push({ offset, record: decodeErasure(value) })

      this.dropBefore(startsOver ? Infinity : start)
      for (const { offset, record } of records) {
        if (!record) continue
        const { announcedAt, ...erasure } = record
        this.add(erasure, offset, announcedAt)
      }
      this.next = records.length > 0 ? records.at(-1)!.offset + 1 : from
    }
    if (startsOver) this.isVoid = false
    if (!this.isVoid) this.checkedAt = startedAt
  }

  private add(erasure: Erasure, listedAt: number, announcedAt: number | null): void {
    const others = this.byHandle.get(erasure.handle) ?? []
    let listed = others.find((other) => other.erasure.through === erasure.through)
    if (!listed) {
      listed = { erasure, listedAt, isAnnounced: false }
      this.listed.push(listed)
      this.grewAt = performance.now()
      this.byHandle.set(erasure.handle, [...others, listed])
    }
    if (announcedAt === null) return
    listed.isAnnounced = true
    this.heard({ erasure: listed.erasure, offset: announcedAt })
  }

  private dropBefore(offset: number): void {
    const kept = this.since(offset)
    const dropped = this.listed.slice(0, this.listed.length - kept.length)
    if (dropped.length === 0) return
    this.listed = kept
    for (const listed of dropped) {
      const { handle } = listed.erasure
      const others = this.byHandle.get(handle)!.filter((other) => other !== listed)
      if (others.length > 0) this.byHandle.set(handle, others)
      else this.byHandle.delete(handle)
    }
    const gone = new Set(dropped.map(({ erasure }) => erasureIdOf(erasure)))
    this.notices = this.notices.filter(({ erasure }) => !gone.has(erasureIdOf(erasure)))
  }
}

/** The same for every copy of an erasure, whoever wrote it. */
export function erasureIdOf({ handle, through }: Erasure): string {
  return `${handle}-${through}`
}
