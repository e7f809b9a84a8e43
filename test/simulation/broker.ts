import type { LogRecord, NewRecord, TopicSpec } from '#log'
import { upTo } from '#projections'
import { Group } from './group.js'
import type { World } from './world.js'

/** One partition as the brokers hold it. Trimmed records are only hidden, so that the checks can replay them all. */
export class Ledger {
  readonly records: (LogRecord & { appendedAt: number })[] = []
  start = 0
  private readonly readers = new Set<() => void>()

  get end() {
    return this.records.length
  }

  append(records: readonly NewRecord[]) {
    const first = this.end
    for (const record of records) this.records.push({ ...record, offset: this.end, appendedAt: Date.now() })
    for (const wake of this.readers) wake()
    return first
  }

  /** Resolves at the next append, or after the wait. */
  grown(waitMs: number) {
    return new Promise<void>((resolve) => {
      const wake = () => {
        clearTimeout(timer)
        this.readers.delete(wake)
        resolve()
      }
      const timer = setTimeout(wake, waitMs)
      this.readers.add(wake)
    })
  }
}

/** The true log, which no fault harms: they all lie on the way to it. */
export class Broker {
  readonly group: Group
  readonly topics = new Map<string, Ledger[]>()

  constructor(world: World) {
    this.group = new Group(world)
  }

  get events() {
    return this.topics.get('events')!
  }

  topic({ name, partitions }: TopicSpec) {
    const ledgers = this.topics.get(name) ?? upTo(partitions).map(() => new Ledger())
    this.topics.set(name, ledgers)
    return ledgers
  }
}
