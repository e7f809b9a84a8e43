import type { Applied } from '../follower/fold.js'
import { weigh } from '../sessions/cache.js'

const ENTRY_BYTES = 2048
const UNWEIGHED_ENTRIES = 64

/** Commits that the sessions' follower has applied, and that wait to be added to an audit store. */
export class AuditQueue {
  /** Commits below this offset have been taken or dropped. */
  from = 0

  private entries: Applied[] = []
  private sizes: number[] = []
  private bytes = 0

  constructor(private readonly maxBytes: number) {}

  get size(): number {
    return this.entries.length
  }

  get isOverfull(): boolean {
    return this.bytes > this.maxBytes
  }

  add(entry: Applied): void {
    const { record, before } = entry
    // A queue that is drained regularly stays short, so only a long queue is worth the cost of estimating the size of
    // the session states that it keeps in memory.
    const stateBytes = before && this.entries.length >= UNWEIGHED_ENTRIES ? weigh(before) : 0
    const bytes = ENTRY_BYTES + record.value!.length + stateBytes
    this.entries.push(entry)
    this.sizes.push(bytes)
    this.bytes += bytes
  }

  /** If the queue is overfull, drops its oldest quarter. Dropping in bulk keeps the cost per entry constant. */
  shed(): void {
    if (!this.isOverfull) return
    let dropped = 0
    while (this.bytes > this.maxBytes * 0.75) this.bytes -= this.sizes[dropped++]!
    this.sizes.splice(0, dropped)
    this.from = this.entries.splice(0, dropped).at(-1)!.record.offset + 1
  }

  /** Removes and returns every entry. `next` is the offset that the fold has reached. */
  take(next: number): Applied[] {
    const { entries } = this
    this.entries = []
    this.sizes = []
    this.bytes = 0
    this.from = next
    return entries
  }
}
