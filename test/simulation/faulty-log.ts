import {
  OffsetOutOfRange,
  type GroupOptions,
  type Log,
  type NewRecord,
  type Reader,
  type Topic,
  type TopicSpec,
} from '#log'
import type { Broker, Ledger } from './broker.js'
import type { Group } from './group.js'
import type { World } from './world.js'

const TIMEOUT_MS = 2000
const READ_WAIT_MS = 500

/** One process's way to the log. It does all that the port allows, and only that. */
export class FaultyLog implements Log {
  readonly exclusive = false
  /** The chance of each fault on a send. */
  faultRate = 0
  /** Every read is answered up to this much later. */
  lagMs = 0
  /** And this much more, as if the process were frozen. */
  stallMs = 0
  cut = false
  closed = false
  /** Partitions for which this process still talks to a leader that has been replaced, and their ends back then. */
  readonly deposed = new Map<Ledger, number>()
  membership?: ReturnType<Group['join']>

  constructor(
    private readonly world: World,
    private readonly broker: Broker,
  ) {}

  async topics(specs: readonly TopicSpec[]) {
    return specs.map((spec) => this.topic(spec.name, this.broker.topic(spec)))
  }

  async has(name: string) {
    return this.broker.topics.has(name)
  }

  join(options: GroupOptions) {
    return (this.membership = this.broker.group.join(options))
  }

  async close() {
    this.cut = this.closed = true
  }

  private topic(name: string, ledgers: Ledger[]): Topic {
    const range = (ledger: Ledger) => ({ start: ledger.start, end: this.endOf(ledger) })
    return {
      name,
      partitions: ledgers.length,
      append: (partition, records) => this.append(ledgers[partition]!, records),
      end: (partition) => this.ask(() => this.endOf(ledgers[partition]!)),
      range: (partition) => this.ask(() => range(ledgers[partition]!)),
      trim: (partition, before) =>
        this.ask(() => {
          const ledger = ledgers[partition]!
          if (before < 1 || before > ledger.end) throw new OffsetOutOfRange(`cannot trim to ${before}`)
          ledger.start = Math.max(ledger.start, before)
        }),
      reader: () => this.reader(ledgers),
    }
  }

  private endOf(ledger: Ledger) {
    const end = this.deposed.get(ledger) ?? ledger.end
    if (end < ledger.end) this.world.note('stale end')
    return end
  }

  /** The answer is as of some moment between the question and its arrival. */
  private async ask<T>(answer: () => T) {
    if (this.cut) return this.timeOut()
    await this.world.sleep(1, 3)
    const result = answer()
    await this.world.sleep(0, 3)
    return result
  }

  /** Each send takes its own time, so they overtake one another. One that is under way outlives its sender. */
  private async append(ledger: Ledger, records: readonly NewRecord[]) {
    const { world, faultRate } = this
    const landLater = () => void world.sleep(20, 8000).then(() => ledger.append(records))
    if (this.cut || this.deposed.has(ledger) || world.strikes('lost send', faultRate)) return this.timeOut()
    if (world.strikes('delayed send', faultRate)) {
      landLater()
      return this.timeOut()
    }
    if (world.strikes('duplicated send', faultRate)) landLater()
    await world.sleep(1, world.strikes('overtaken send', faultRate) ? 300 : 6)
    const offset = ledger.append(records)
    return world.strikes('lost answer', faultRate) ? this.timeOut() : offset
  }

  private reader(ledgers: Ledger[]): Reader {
    const { world } = this
    const reading = new Set<number>()
    let closed = false
    const read = async (ledger: Ledger, offset: number) => {
      if (this.cut || world.strikes('failed read', this.faultRate / 10)) return this.timeOut()
      const visible = () => this.deposed.get(ledger) ?? ledger.end
      if (offset < ledger.start || offset > ledger.end) throw new OffsetOutOfRange(`no offset ${offset}`)
      if (offset >= visible()) await ledger.grown(READ_WAIT_MS)
      const end = visible()
      const records = ledger.records.slice(offset, Math.min(end, offset + world.between(1, 200)))
      await world.sleep(1 + this.stallMs, 3 + this.stallMs + this.lagMs)
      if (closed || this.cut) throw new Error('the connection was closed')
      return { records, end }
    }
    return {
      read: (partition, offset) => {
        if (reading.has(partition)) world.note('breach: two reads of one partition at once')
        reading.add(partition)
        return read(ledgers[partition]!, offset).finally(() => reading.delete(partition))
      },
      close: async () => void (closed = true),
    }
  }

  private async timeOut(): Promise<never> {
    await this.world.sleep(1, this.world.pick([20, 200, TIMEOUT_MS]))
    throw new Error('the broker did not answer')
  }
}
