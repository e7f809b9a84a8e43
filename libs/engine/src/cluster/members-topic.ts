import { within } from '#async'
import { ANNOUNCEMENT, type Announcement } from '#codec'
import { OffsetOutOfRange, type Reader } from '#log'
import { decodeAnnouncement, latestAnnouncements } from '#projections'
import { PeriodicTasks } from '../periodic-tasks.js'
import type { Runtime } from '../runtime.js'

export const ANNOUNCE_MS = 2500
const WATCH_MS = 250

/** The process on whose behalf the topic is written and read. */
export interface Speaker {
  announcements(): Announcement[]
  /** Changes whenever the others should hear from this process at once. */
  summary(): string
  /** Gets each member's last announcement from before this process began to listen, once. */
  recall(past: Announcement[]): void
  hear(said: Announcement): void
  /** The topic could not be read for so long, as during a broker failover, so nobody could be heard. */
  excuseSilence(ms: number): void
  /** Called before each read, when the topic is known to work. */
  dropSilent(): void
  /** Called a few times a second, whether the topic works or not. */
  tick(): void
}

/** Announces a process in the members topic, and passes on what is announced there. */
export class MembersTopic {
  /** When this process's first announcement was written. */
  greetedAt = Infinity

  private readonly stopping = new AbortController()
  private reader?: Reader
  private next?: number
  private hasRecalled = false
  private announced = { summary: '', at: -Infinity }
  /** When the latest read began. */
  private readAt = performance.now()

  constructor(
    private readonly runtime: Runtime,
    private readonly speaker: Speaker,
  ) {}

  start(): void {
    const tasks = new PeriodicTasks(this.runtime.logger, this.stopping.signal)
    const reader = (this.reader = this.runtime.source.members.reader())
    void tasks.every(500, 'hear the other members', () => this.listen(reader))
    void tasks.every(WATCH_MS, 'announce this process', () => this.announceIfDue())
  }

  async announce(leaving = false): Promise<void> {
    // Do not announce before `listen` has started, or the replies to the first announcement would be missed.
    if (this.next === undefined || (this.stopping.signal.aborted && !leaving)) return
    const announced = { summary: this.speaker.summary(), at: performance.now() }
    const records = this.speaker.announcements().map((said) => ({
      key: Buffer.from(said.id),
      value: ANNOUNCEMENT.encode({ ...said, leaving }),
      isUndated: true,
    }))
    await this.runtime.source.members.append(0, records)
    this.announced = announced
    this.greetedAt = Math.min(this.greetedAt, performance.now())
  }

  async close(): Promise<void> {
    this.stopping.abort()
    const farewell = this.announce(true).catch(() => {})
    await within(1000, farewell)
    await this.reader?.close()
  }

  private async announceIfDue(): Promise<void> {
    const { summary, at } = this.announced
    this.speaker.tick()
    if (summary !== this.speaker.summary() || performance.now() - at >= ANNOUNCE_MS) await this.announce()
  }

  private async listen(reader: Reader): Promise<void> {
    const { speaker } = this
    const { members } = this.runtime.source
    // Only a fresh announcement shows its sender's clock, so after any interruption skip to the end of the topic.
    this.next = await members.end(0)
    // `announceIfDue` reports a failure, and the others can still be heard.
    await this.announce().catch(() => {})
    if (!this.hasRecalled) speaker.recall(await latestAnnouncements(members, this.next))
    this.hasRecalled = true
    speaker.excuseSilence(performance.now() - this.readAt)
    this.readAt = performance.now()
    try {
      while (!this.stopping.signal.aborted && performance.now() - this.readAt < ANNOUNCE_MS) {
        speaker.dropSilent()
        this.readAt = performance.now()
        for (const { offset, value } of (await reader.read(0, this.next)).records) {
          this.next = offset + 1
          const said = decodeAnnouncement(value)
          if (said) speaker.hear(said)
        }
      }
    } catch (error) {
      if (!(error instanceof OffsetOutOfRange)) throw error
    }
  }
}
