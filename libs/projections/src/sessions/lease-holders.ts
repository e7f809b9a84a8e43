import { deferred, within, type Deferred } from '#async'
import type { LeaseClaim } from '#codec'
import type { Commit } from '#domain'

/** How long a node may answer reads from its table after it has sent a lease record. */
export const LEASE_MS = 2000
/** A record's id begins with this many characters that name its writer's lease. The format is permanent. */
export const HOLDER_LENGTH = 12
/** Everybody but the holder waits longer, since no two clocks run at the same rate. */
const MARGIN = 1.1

/** What a checkpoint keeps of a holder. */
export interface Holding {
  holder: string
  leaseMs: number
  /** The first and the last commit that it may not have folded. Absent if it has them all. */
  lacks?: { first: number; last: number }
}

interface Counted extends Holding {
  /** By this process's stopwatch. */
  endsAt: number
  /** It is known only from the past of the log, and has not renewed since. */
  isFromPast?: true
}

/** Stands for whoever took a lease before the point at which a table starts. It confirms nothing. */
export const UNKNOWN_HOLDER: Holding = { holder: '', leaseMs: LEASE_MS, lacks: { first: -1, last: -1 } }

export function holderOf(commitId: string): string {
  return commitId.slice(0, HOLDER_LENGTH)
}

/**
 * The nodes that may be answering a partition's reads from their tables, as the log has told of them so far. Nobody shows
 * a commit while one of them may lack it, or a later read on that node could see the session as it was before.
 */
export class LeaseHolders {
  private readonly holdings = new Map<string, Counted>()
  private news?: Deferred<void>

  constructor(private readonly stopwatch: () => number = () => performance.now()) {}

  get saved(): Holding[] {
    this.dropLapsed()
    return [...this.holdings.values()].map(({ endsAt, isFromPast, ...holding }) => holding)
  }

  /** Whether each holder that the catch-up told of has since renewed, given up or run out. */
  get areAllHeard(): boolean {
    this.dropLapsed()
    return ![...this.holdings.values()].some(({ isFromPast }) => isFromPast)
  }

  /** Call this when the table has caught up with the log. */
  caughtUp(): void {
    for (const holding of this.holdings.values()) holding.isFromPast = true
  }

  /** A lease counts from when this process learns of it, which is always after its holder sent it. */
  add(holding: Holding): void {
    const endsAt = this.stopwatch() + holding.leaseMs * MARGIN
    this.holdings.set(holding.holder, { ...holding, endsAt, isFromPast: undefined })
  }

  /** A new holder lacks nothing so far, since it uses its lease only once it has read this record back. */
  hearBarrier(commitId: string, { leaseMs, basis }: LeaseClaim): void {
    const holder = holderOf(commitId)
    this.dropLapsed()
    this.confirm(holder, basis)
    if (leaseMs > 0) this.add({ ...this.holdings.get(holder), holder, leaseMs })
    else this.holdings.delete(holder)
    this.wake()
  }

  /** A commit's writer need not confirm it: until it has folded the commit, it answers nothing that this could change. */
  hearCommit({ commitId, basis }: Commit, offset: number): void {
    for (const holding of this.holdings.values()) {
      if (holding.holder === holderOf(commitId)) this.confirm(holding.holder, basis)
      else holding.lacks = { first: holding.lacks?.first ?? offset, last: offset }
    }
  }

  /** The holders, other than `own`, that may lack a commit at or before this offset. */
  lacking(offset: number, own?: string): Counted[] {
    const lacking: Counted[] = []
    for (const holding of this.holdings.values()) {
      const { holder, lacks, endsAt } = holding
      if (lacks && lacks.first <= offset && holder !== own && endsAt > this.stopwatch()) lacking.push(holding)
    }
    return lacking
  }

  /** Counts down to the end of their present leases. Later renewals do not matter: to read one back is to catch up. */
  msUntilLapsed(holdings: readonly Counted[]): () => number {
    const endsAt = Math.max(...holdings.map((holding) => holding.endsAt))
    return () => Math.ceil(endsAt - this.stopwatch())
  }

  /** Resolves once every other holder has confirmed this offset, or its lease has run out. */
  async confirmed(offset: number, own?: string): Promise<void> {
    const msLeft = this.msUntilLapsed(this.lacking(offset, own))
    while (msLeft() > 0 && this.lacking(offset, own).length > 0)
      await within(msLeft(), (this.news ??= deferred()).promise)
  }

  private confirm(holder: string, basis: number): void {
    const holding = this.holdings.get(holder)
    if (!holding?.lacks || basis <= holding.lacks.first) return
    holding.lacks = basis > holding.lacks.last ? undefined : { ...holding.lacks, first: basis }
    this.wake()
  }

  private wake(): void {
    this.news?.resolve()
    this.news = undefined
  }

  private dropLapsed(): void {
    for (const { holder, endsAt } of this.holdings.values())
      if (endsAt <= this.stopwatch()) this.holdings.delete(holder)
  }
}
