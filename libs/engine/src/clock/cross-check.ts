import type { Logger } from '#log'
import type { ClockDoubt } from './clock.js'

/** A process's clock, as this one sees it. */
export interface Witness {
  /** Its lead over this process's monotonic clock. Only the witness's own clock can change that. */
  lead: number
  /** For how long its clock has run without a step, or else `NEW` or `OUTVOTED`. */
  steadyMs: number
}

/** These stand in for `steadyMs`, so that a clock in service beats a newcomer's, and both beat one that was found wrong. */
const NEW = -1
export const OUTVOTED = -2

const UNHEARD: ClockDoubt = {
  isWrong: false,
  why: "its clock has not been compared with the other members' yet",
}
/** Two processes that started within this time of each other cannot agree on which was first. */
const SAME_AGE_MS = 1000
/** A verdict stands while the own clock moves by less. */
const STEP_MS = 1000
/** A clock that has been set back can look unchanged for this long. */
const STALE_MS = 15_000

/** Judges this process's clock by those of the other members. The most clocks win, and of as many, the steadiest. */
export class CrossCheck {
  private witnesses?: Witness[]
  private verdict: ClockDoubt | undefined = UNHEARD
  /** The own clock's lead at the last verdict, and when it last made a step. */
  private judged = { lead: NaN, steadySince: performance.now() }
  /** The lead of the clocks that outvoted this one. It still counts when they are gone, as during their restart. */
  private prevailing?: number
  private steppedAt = -Infinity

  constructor(
    private readonly toleranceMs: number,
    private readonly logger: Logger,
    /** Whether the process has reason to doubt its own clock, which then counts as a newcomer's. */
    private readonly isUnsure: () => boolean,
  ) {}

  get steadyMs(): number {
    if (this.verdict) return this.verdict.isWrong ? OUTVOTED : NEW
    return this.isUnsure() ? NEW : Math.round(performance.now() - this.judged.steadySince)
  }

  agree(a: number, b: number): boolean {
    return Math.abs(a - b) <= this.toleranceMs
  }

  /** Call this once every member has had its say, and after each change. */
  hear(witnesses: Witness[], lead: number): void {
    this.witnesses = witnesses
    this.judge(lead)
  }

  /** On the path of every call, so that a step of the clock is noticed before the first act that it would spoil. */
  doubtOf(lead: number): ClockDoubt | undefined {
    if (this.witnesses && Math.abs(lead - this.judged.lead) > STEP_MS) this.judge(lead)
    return this.verdict
  }

  private judge(lead: number): void {
    if (Math.abs(lead - this.judged.lead) > this.toleranceMs)
      this.steppedAt = this.judged.steadySince = performance.now()
    this.judged.lead = lead
    const own = { lead, steadyMs: this.steadyMs }
    // A clock that was not in service may have been corrected since, so it cannot vouch for a step to the same time.
    const hasStepped = performance.now() - this.steppedAt < STALE_MS
    const all = [own, ...this.witnesses!.filter(({ steadyMs }) => !hasStepped || steadyMs >= 0)]
    const sideOf = (each: Witness): Side => {
      const agreeing = all.filter((other) => this.agree(other.lead, each.lead))
      return {
        lead: each.lead,
        count: agreeing.length,
        steadyMs: Math.max(...agreeing.map(({ steadyMs }) => steadyMs)),
      }
    }
    const ours = sideOf(own)
    const rivals = all.filter((each) => !this.agree(each.lead, lead)).map(sideOf)
    const winner = rivals.find((rival) => beats(rival, ours))
    if (winner) this.prevailing = winner.lead
    else if (ours.steadyMs !== OUTVOTED || rivals.length > 0 || this.agree(lead, this.prevailing!))
      this.prevailing = undefined

    const wasWrong = this.verdict?.isWrong
    this.verdict = this.prevailing === undefined ? undefined : wrongBy(lead - this.prevailing)
    if (this.verdict && !wasWrong)
      this.logger.error({ cause: this.verdict.why }, 'this process answers and writes nothing')
    if (!this.verdict && wasWrong) this.logger.info({}, "the clock agrees with the other members' again")
  }
}

interface Side extends Witness {
  count: number
}

/** Between equals, the clock that is ahead yields, since it is the one that would end sessions. */
function beats(a: Side, b: Side): boolean {
  if (a.count !== b.count) return a.count > b.count
  const margin = a.steadyMs < 0 || b.steadyMs < 0 ? 0 : SAME_AGE_MS
  const isDecided = Math.abs(a.steadyMs - b.steadyMs) > margin
  return isDecided ? a.steadyMs > b.steadyMs : a.lead < b.lead
}

function wrongBy(ms: number): ClockDoubt {
  const distance = `${Math.round(Math.abs(ms) / 1000)} s ${ms > 0 ? 'ahead of' : 'behind'}`
  return {
    isWrong: true,
    why: `its clock is ${distance} the other members': correct it, or if it is the right one, correct theirs and restart this process`,
  }
}
