import { Rounds } from '#async'
import { decodeErasure, decodeErasureRequest, markIn, type ErasureMark, type ErasureRequest } from '#codec'
import { covers, type Erasure } from '#domain'
import type { Topic } from '#log'
import { scan } from '../session-log.js'

/**
 * How long a reader may use its cached list, counted from the start of its last refresh. On Kafka, `erase` waits this
 * long after listing an erasure, so once it returns every reader knows of it, however far behind its fold is.
 */
export const LIST_TRUSTED_MS = 250

export interface ListedErasure {
  erasure: Erasure
  mark?: ErasureMark
  /** The offset of its first record in the manifests topic. */
  listedAt: number
  /** When this process first read it, by `performance.now()`. */
  readAt: number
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
  /** The next offset to read in the manifests topic. */
  next = 0
  /** When a new erasure was last read, by `performance.now()`. Every erasure in the list was listed before then. */
  grewAt = -Infinity

  /** The erasures whose notice for listeners is not known to be in the events topic yet. */
  readonly unannounced = new Set<ListedErasure>()

  /** Set by an owner that carries such requests out, which takes them from here. */
  requests?: ErasureRequest[]

  private listed: ListedErasure[] = []
  private readonly byHandle = new Map<string, ListedErasure[]>()
  /** By rising offset. */
  private notices: Notice[] = []
  private checkedAt = -Infinity
  /** How often `distrust` has been called, and how often it had been when the last complete read began. */
  private distrusts = 0
  private distrustsAtLastRead = 0
  private readonly reads = new Rounds(() => this.read())

  constructor(
    private readonly manifests: Topic,
    readonly partition: number,
  ) {}

  /** Whether the last refresh is recent enough for the list to hold every erasure whose `erase` call has returned. */
  get isCurrent(): boolean {
    return performance.now() - this.checkedAt < LIST_TRUSTED_MS
  }

  /** Refreshes the list if it is stale. Await this before returning history, events or a past state. */
  async current(): Promise<void> {
    if (!this.isCurrent) await this.refresh()
  }

  /** Reads the manifests topic. Afterwards the list holds every erasure that was listed before this call. */
  refresh(): Promise<void> {
    return this.reads.join()
  }

  /** Call this when the log may have been replaced. The next refresh then rereads the list from the start. */
  distrust(): void {
    this.distrusts++
    this.checkedAt = -Infinity
  }

  covers(handle: string, offset: number): boolean {
    return this.byHandle.get(handle)?.some(({ erasure }) => covers(erasure, offset)) ?? false
  }

  /** The erasures that were listed at or after this offset of the manifests topic. */
  since(offset: number): ListedErasure[] {
    return this.listed.slice(this.listed.findLastIndex(({ listedAt }) => listedAt < offset) + 1)
  }

  /** Remembers where an erasure's notice is in the events topic. A repeated offset is ignored. */
  heard(notice: Notice): void {
    const before = this.notices.findLastIndex(({ offset }) => offset <= notice.offset)
    if (this.notices[before]?.offset !== notice.offset) this.notices.splice(before + 1, 0, notice)
  }

  /** The notices with `from <= offset < until` in the events topic. */
  noticesIn(from: number, until: number): Notice[] {
    const countBelow = (limit: number): number =>
      this.notices.findLastIndex(({ offset }) => offset < limit) + 1
    return this.notices.slice(countBelow(from), countBelow(until))
  }

  private async read(): Promise<void> {
    const { manifests, partition, distrusts } = this
    const startedAt = performance.now()
    const startsOver = distrusts > this.distrustsAtLastRead
    const end = await manifests.end(partition)
    if (end !== this.next || startsOver) {
      // A broker that is no longer the leader can report too low an end offset. The scan then reads nothing.
      const from = startsOver ? 0 : this.next
      const { start } = await manifests.range(partition)
      const records = []
      for await (const each of scan(manifests, partition, from, end))
        records.push({
          offset: each.offset,
          record: decodeErasure(each.value),
          mark: markIn(each),
          request: decodeErasureRequest(each),
        })

      this.dropBefore(startsOver ? Infinity : start)
      for (const { offset, record, mark, request } of records) {
        if (request) this.requests?.push(request)
        if (!record) continue
        const { announcedAt, ...erasure } = record
        this.add(erasure, mark, offset, announcedAt)
      }
      this.next = records.length > 0 ? records.at(-1)!.offset + 1 : from
    }
    this.distrustsAtLastRead = distrusts
    if (distrusts === this.distrusts) this.checkedAt = startedAt
  }

  private add(
    erasure: Erasure,
    mark: ErasureMark | undefined,
    listedAt: number,
    announcedAt: number | null,
  ): void {
    const others = this.byHandle.get(erasure.handle) ?? []
    let listed = others.find((other) => other.erasure.through === erasure.through)
    if (!listed) {
      listed = { erasure, mark, listedAt, readAt: (this.grewAt = performance.now()) }
      this.listed.push(listed)
      this.unannounced.add(listed)
      this.byHandle.set(erasure.handle, [...others, listed])
    }
    if (announcedAt === null) return
    this.unannounced.delete(listed)
    this.heard({ erasure: listed.erasure, offset: announcedAt })
  }

  private dropBefore(offset: number): void {
    if ((this.listed[0]?.listedAt ?? Infinity) >= offset) return
    const kept = this.since(offset)
    const dropped = this.listed.slice(0, this.listed.length - kept.length)
    this.listed = kept
    for (const listed of dropped) {
      this.unannounced.delete(listed)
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
