import type { Logger } from '#log'

/** A step of the clock by more than this is a jump, and it is believed once it has lasted as long. */
export const JUMP_MS = 3_600_000
/** No suspended machine explains a running clock that skips this far ahead, so the process keeps to its old time. */
const FAR_MS = 7 * 24 * JUMP_MS

export interface TimeSource {
  /** Milliseconds since 1970. */
  wall: () => number
  /** Milliseconds that no correction of the clock affects. */
  monotonic: () => number
}

/** The times that the clock has skipped, from the last one that is believed to the first that it showed afterwards. */
export interface Skip {
  from: number
  to: number
  /** The log shows that it was the earlier clock that jumped, away from about this one's time. */
  isCorrection?: boolean
}

interface Jump extends Skip {
  /** The wall clock's lead over the monotonic one after the jump. */
  lead: number
  /** By the monotonic clock. */
  believedAt: number
}

/**
 * A process's time, and how far it can be trusted. Deadlines and stamps take `now`. Whatever cannot be undone, such as a
 * trim, takes `believed`, which does not follow a jump for an hour, nor a clock that the other members contradict.
 */
export class Clock {
  /** Says why the other members' clocks speak against this one, or that they have not been heard yet. */
  crossCheck: (lead: number) => ClockDoubt | undefined = () => undefined
  /** Whether another member has the same time, and no jump of its own to wait out. */
  isConfirmed: () => boolean = () => false

  private lead: number
  private jump?: Jump
  /** Whether this process has run by the time that is believed, as opposed to reading it in the log. */
  private hasRunByIt = true
  private hasReadLog = false

  constructor(
    readonly source: TimeSource,
    private readonly logger: Logger,
  ) {
    this.lead = source.wall() - source.monotonic()
  }

  readonly now = (): number => {
    const [wall, monotonic] = [this.source.wall(), this.source.monotonic()]
    const lead = wall - monotonic
    if (this.jump || Math.abs(lead - this.lead) > JUMP_MS) this.observe(wall, monotonic)
    else this.lead = lead
    return this.jump && this.hasRunByIt && lead - this.lead > FAR_MS
      ? Math.floor(monotonic + this.lead)
      : wall
  }

  /**
   * The time for a session whose last commit is dated `last`. If that is far ahead, one of the two clocks was wrong.
   * Until this one is believed, the session goes on by the other, so that neither can cut its deadline short.
   */
  nowAfter(last: number): number {
    const now = this.now()
    const skip = last > now + JUMP_MS && this.skip
    return skip && !skip.isCorrection ? Math.max(last, Math.floor(this.source.monotonic() + this.lead)) : now
  }

  /** True of a test's clock, which is moved on purpose. */
  get jumpsFreely(): boolean {
    return this.source.wall === this.source.monotonic
  }

  /** While this is set, the process answers nothing and writes nothing. */
  get doubt(): ClockDoubt | undefined {
    return this.crossCheck(this.source.wall() - this.source.monotonic())
  }

  /** What a jump that is not believed yet has skipped. Nothing may be swept for a deadline in between. */
  get skip(): Skip | undefined {
    this.now()
    return this.hasReadLog ? this.jump : { from: -Infinity, to: Infinity }
  }

  /** The latest time that has certainly come. */
  believed(): number {
    const now = this.now()
    return this.doubt ? -Infinity : Math.min(now, this.skip?.from ?? Infinity)
  }

  /** Takes what the log shows at the start. A long silence in it may have been an outage, or a jump before this start. */
  readLog(silence: Skip | undefined): void {
    const [wall, monotonic] = [this.source.wall(), this.source.monotonic()]
    this.hasReadLog = true
    if (!silence) return
    this.jump = { ...silence, lead: wall - monotonic, believedAt: monotonic + silence.to + JUMP_MS - wall }
    this.lead = silence.from - monotonic
    this.hasRunByIt = false
    this.report("the log's latest records are far from this clock's time", silence)
  }

  private observe(wall: number, monotonic: number): void {
    const lead = wall - monotonic
    const { jump } = this
    const isBack =
      Math.abs(lead - this.lead) <= Math.min(JUMP_MS, jump ? Math.abs(jump.to - jump.from) / 2 : Infinity)
    const hasHeld = jump && Math.abs(lead - jump.lead) <= JUMP_MS
    if (isBack || (hasHeld && (monotonic >= jump.believedAt || this.isConfirmed()))) {
      this.jump = undefined
      this.lead = lead
      this.hasRunByIt = true
    } else if (!hasHeld) {
      this.jump = { from: monotonic + this.lead, to: wall, lead, believedAt: monotonic + JUMP_MS }
      this.report('the clock has jumped', this.jump)
    }
  }

  private report(what: string, { from, to }: Skip): void {
    const times = { from: new Date(from).toISOString(), to: new Date(to).toISOString() }
    this.logger.warn(times, `${what}, so for an hour nothing is dropped or swept for the time in between`)
  }
}

export interface ClockDoubt {
  /** False while the other members have yet to reply. */
  isWrong: boolean
  why: string
}
