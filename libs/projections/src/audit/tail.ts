import { encodeJournalEntry } from '#codec'
import { priorOf } from '#domain'
import type { Applied } from '../fold.js'
import { trailKeys } from './trail-keys.js'

/** An applied commit, as a ledger stores it. */
export interface Line {
  offset: number
  entry: Buffer
  indexKeys: string[]
}

export function lineOf({ record: { offset, value }, commit, before, after: { handle } }: Applied): Line {
  return {
    offset,
    entry: encodeJournalEntry({ handle, record: value!, prior: priorOf(before, commit) }),
    indexKeys: trailKeys(handle, offset, commit, before?.principal ?? null),
  }
}

/** The latest lines of the sessions' fold, on their way to a ledger. */
export class Tail {
  /** It lacks lines below this offset. */
  from = 0

  private lines: Line[] = []
  private bytes = 0

  constructor(private readonly maxBytes: number) {}

  get size(): number {
    return this.lines.length
  }

  get isOverfull(): boolean {
    return this.bytes > this.maxBytes
  }

  add(line: Line): void {
    this.lines.push(line)
    this.bytes += weigh(line)
  }

  /** Drops the oldest lines if it is overfull: a quarter at once, which keeps the cost per line constant. */
  shed(): void {
    if (!this.isOverfull) return
    let dropped = 0
    while (this.bytes > this.maxBytes * 0.75) this.bytes -= weigh(this.lines[dropped++]!)
    this.from = this.lines.splice(0, dropped).at(-1)!.offset + 1
  }

  /** Hands over every line. `next` is the offset that the fold has reached. */
  take(next: number): Line[] {
    const { lines } = this
    this.lines = []
    this.bytes = 0
    this.from = next
    return lines
  }
}

/** With its keys, and its share of the buffer pool that it keeps alive. */
function weigh({ entry }: Line): number {
  return 1024 + entry.length
}
