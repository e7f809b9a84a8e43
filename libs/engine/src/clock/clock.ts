import type { Logger } from '#log'

/** A step of the clock by more than this is a jump. Running nodes never leave the log silent for as long, either. */
export const STEP_MS = 60_000
/** A jump is believed once it has lasted for as long as it was wide, and at the latest after this. */
export const DOUBT_MS = 3_600_000
/** No suspended machine explains a running clock that skips this far ahead. */
const FAR_MS = 7 * 24 * DOUBT_MS

export interface TimeSource {
  /** Milliseconds since 1970. */
  wall: () => number
  /** Milliseconds that no correction of the clock affects. */
  monotonic: () => number
}

/** A stretch of time that a clock has passed over. */
export interface Skip {
  from: number
  to: number
}

/** From the last time that is believed to the first that the clock showed afterwards, which can be the earlier one. */
interface Jump extends Skip {
  /** The wall clock's lead over the monotonic one after the jump. */
  lead: number
  /** By the monotonic clock. */
  believedAt: number
}

/**
 * A process's time, and how far it can be trusted. Deadlines and stamps take `now`. While a jump is in doubt, nothing
 * is ended for a deadline that it has skipped. Whatever else cannot be undone, such as a trim, takes `believed`.
 */
export class Clock {
  /** Says why the other members speak against the time in use, or that they have not been heard yet. */
  crossCheck: (lead: number) => ClockDoubt | undefined = () => undefined
  /** Whether a member that believes its own clock has this lead too. Undefined if there is no such member to ask. */
  isConfirmed: (lead: number) => boolean | undefined = () => undefined

  /** The lead of the time that is believed over the monotonic clock. */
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

  readonly now = (): number => this.timeAt(this.source.monotonic())

  /** The lead of `now` over the monotonic clock, which stays the same for as long as there is no step. */
  get leadInUse(): number {
    const monotonic = this.source.monotonic()
    return this.timeAt(monotonic) - monotonic
  }

  /** True of a test's clock, which is moved on purpose. */
  get jumpsFreely(): boolean {
    return this.source.wall === this.source.monotonic
  }

  /** While this is set, the process answers nothing and writes nothing. */
  get doubt(): ClockDoubt | undefined {
    return this.crossCheck(this.leadInUse)
  }

  /** What a jump that is not believed yet has passed over, in either direction, with the earlier time first. */
  get skip(): Skip | undefined {
    this.now()
    if (!this.hasReadLog) return { from: -Infinity, to: Infinity }
    const { jump } = this
    return jump && { from: Math.min(jump.from, jump.to), to: Math.max(jump.from, jump.to) }
  }

  /** Whether this clock is unfit to confirm another's. A short silence before the start was most likely a restart. */
  get hasJumped(): boolean {
    const { skip, jump } = this
    if (!jump) return skip !== undefined
    return this.hasRunByIt || jump.to < jump.from || widthOf(jump) > DOUBT_MS
  }

  /** The latest time that has certainly come. */
  believed(): number {
    return this.doubt ? -Infinity : Math.min(this.now(), this.skip?.from ?? Infinity)
  }

  /** Takes what the log shows at the start. A silence in it may have been an outage, or a jump before this start. */
  readLog(silence: Skip | undefined): void {
    this.hasReadLog = true
    if (!silence) return
    const [wall, monotonic] = [this.source.wall(), this.source.monotonic()]
    this.jump = jumpOf(silence, wall, monotonic)
    this.lead = silence.from - monotonic
    this.hasRunByIt = false
    this.report(
      this.hasJumped ? 'warn' : 'info',
      "the log's latest records are far from this clock's time",
      silence,
    )
  }

  private timeAt(monotonic: number): number {
    const wall = this.source.wall()
    const lead = wall - monotonic
    if (this.jump || Math.abs(lead - this.lead) > STEP_MS) this.observe(wall, monotonic)
    else this.lead = lead
    return this.jump && this.ignores(this.jump, lead) ? Math.floor(monotonic + this.lead) : wall
  }

  /**
   * With nobody to ask, a process keeps to its old time after a jump back, which would cut deadlines short, and after
   * one so far ahead that every session would seem to be over.
   */
  private ignores({ from, to }: Jump, lead: number): boolean {
    return (to < from || (this.hasRunByIt && to - from > FAR_MS)) && this.isConfirmed(lead) === undefined
  }

  private observe(wall: number, monotonic: number): void {
    const lead = wall - monotonic
    const { jump } = this
    const isNear = (other: number): boolean =>
      jump !== undefined && Math.abs(lead - other) <= Math.min(DOUBT_MS, widthOf(jump) / 2)
    const hasHeld = jump && isNear(jump.lead)
    if (isNear(this.lead) || (hasHeld && (monotonic >= jump.believedAt || this.isConfirmed(lead)))) {
      this.jump = undefined
      this.lead = lead
      this.hasRunByIt = true
    } else if (!hasHeld) {
      this.jump = jumpOf({ from: monotonic + this.lead, to: wall }, wall, monotonic)
      this.report('warn', 'the clock has jumped', this.jump)
    }
  }

  private report(level: 'info' | 'warn', what: string, { from, to }: Skip): void {
    const times = { from: new Date(from).toISOString(), to: new Date(to).toISOString() }
    this.logger[level](
      times,
      `${what}, so for up to an hour nothing is dropped or ended for the time in between`,
    )
  }
}

export interface ClockDoubt {
  /** False while the other members have yet to reply. */
  isWrong: boolean
  why: string
}

function jumpOf(skip: Skip, wall: number, monotonic: number): Jump {
  const believedAt = monotonic + skip.to - wall + Math.min(DOUBT_MS, widthOf(skip))
  return { ...skip, lead: wall - monotonic, believedAt }
}

function widthOf({ from, to }: Skip): number {
  return Math.abs(to - from)
}
