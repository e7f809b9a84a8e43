import { ERROR_CODES, type ErrorCode } from '#contract'
import { isLive, recallCommand, type Session } from '#domain'
import { cursorScopeOf } from '#projections'
import type { Caller } from '../../admission/applications.js'
import type { Call, Unfinished } from '../../calls/call.js'
import { settle } from '../../cluster/procedure.js'
import type { Parts, NodeProcedure } from '../../parts.js'
import { Cursors, unreadableCursor } from '../cursor.js'
import { reachedBy, Selection, type Criteria } from '../search/selection.js'
import type { BulkAttempt } from './attempts.js'

/** Sorts after every handle. */
const FINISHED = 'z'
/** How many sessions of one partition are changed at a time. */
const FIRST_SLICE = 8
const MAX_SLICE = 256
const SLICE_BYTES = 256 * 1024
/** `pickSessions` returns once it has this many matches, or has run for this long. */
const PICK_HANDLES = 1024
const PICK_MS = 50

const WORDS = {
  revoke: { done: 'ended', repeat: 'Repeat the call to end the rest' },
  amend: { done: 'amended', repeat: 'Repeat the call with the same command id to amend the rest' },
}

/** Whether a session changed, or why it refused. */
export type SessionResult = boolean | { code: ErrorCode; message: string }

/** Running totals over this call and the calls that it resumes. The cursor carries them between calls. */
export interface Totals {
  changed: number
  refused: number
  firstRefusal?: { handle: string; code: ErrorCode }
  /** The full message of a refusal in the current call, if there was one. The cursor does not carry it. */
  example?: string
  /** The start time of an earlier attempt that may already have changed sessions beyond the cursor. */
  inDoubtSince?: number
}

export interface SessionChange {
  includesOverdue?: boolean
  /** Also takes the sessions that remember this command, which an earlier attempt may have changed out of the filter. */
  repeats?: string
  /** Changes these sessions of one partition, and returns a result for each. */
  apply(partition: number, handles: string[]): Promise<SessionResult[]>
  /** The memory that each commit takes. */
  bytes?: number
  /** Stops the call after this long, even if its deadline is later. */
  maxMs?: number
}

/**
 * Iterates over the matching sessions for `revoke` and `amend`. If time runs short, it stops just before the deadline
 * with no commit in flight, and throws an error with a cursor from which any node can resume. It must throw, since a
 * caller that ignores cursors would take a normal answer to mean that every match was handled.
 */
export class BulkChange {
  readonly totals: Totals = { changed: 0, refused: 0 }

  private readonly cursors: Cursors
  private readonly receivedAt: number
  private readonly isResumed: boolean
  /** For each partition, the handle at which to continue. */
  private readonly positions: string[]
  private hasAdvanced = false
  private hasFailed = false
  /** How many slices were started and have not returned a result, so their outcome is unknown. */
  private unconfirmed = 0

  constructor(
    private readonly method: keyof typeof WORDS,
    private readonly parts: Parts,
    private readonly caller: Caller,
    private readonly criteria: Criteria,
    { after, elapsedMs }: BulkAttempt,
  ) {
    const { source, now } = parts.runtime
    const kind = `${method}/${JSON.stringify(Object.values(criteria))}` as const
    this.cursors = new Cursors(cursorScopeOf(source), caller.application.name, kind)
    this.receivedAt = now()
    this.isResumed = after !== undefined
    this.positions = after === undefined ? Array<string>(source.partitions).fill('') : this.resume(after)
    if (elapsedMs !== undefined)
      this.totals.inDoubtSince = Math.min(this.totals.inDoubtSince ?? Infinity, this.receivedAt - elapsedMs)
  }

  /** Resolves once every match is handled. Changes nothing if any partition lacks a holder at the start. */
  async run(call: Call, change: SessionChange): Promise<void> {
    const { partitions } = this.parts
    call.unfinished = () => this.unfinished()
    this.hasFailed = false
    // A caller that passed a cursor can resume, so stop earlier: the next cursor is then likelier to arrive in time.
    const reserveMs = Math.max(
      call.remainingMs / (this.isResumed ? 2 : 10),
      call.remainingMs - (change.maxMs ?? Infinity),
    )
    const isOpen = (index: number): boolean => this.positions[index] !== FINISHED
    const indexes = partitions.covering(this.criteria.handle).filter(isOpen)
    const offsets = await partitions.runAll(settle, this.caller, call, { consistency: 'strict' }, indexes)

    const walks = indexes.map((index, position) =>
      this.walk(index, offsets[position]!, call, change, reserveMs).catch((error: unknown) => {
        this.hasFailed = true
        throw error
      }),
    )
    for (const walk of await Promise.allSettled(walks)) if (walk.status === 'rejected') throw walk.reason
    if (indexes.some(isOpen)) throw call.failure('the time for one call ran out')
  }

  private async walk(
    index: number,
    offset: number,
    call: Call,
    change: SessionChange,
    reserveMs: number,
  ): Promise<void> {
    const { parts, caller, criteria, positions } = this
    const { includesOverdue, repeats, bytes = 1 } = change
    const maxSlice = Math.min(MAX_SLICE, Math.ceil(SLICE_BYTES / bytes))
    let slice = Math.min(FIRST_SLICE, maxSlice)
    /** How long the last search or slice took. */
    let stepMs = 0
    const mustStop = (): boolean => {
      call.assertOpen()
      return this.hasFailed || (this.hasAdvanced && call.remainingMs < Math.max(reserveMs, 3 * stepMs))
    }

    while (positions[index] !== FINISHED && !mustStop()) {
      const search = { criteria, includesOverdue, repeats, offset, from: positions[index]! }
      const searchedAt = performance.now()
      const { handles, next } = await parts.partitions.run(pickSessions, index, caller, call, search)
      // Ignore the search's time if it found matches, or a call short of time could stop before every slice.
      if (handles.length === 0) stepMs = performance.now() - searchedAt
      while (handles.length > 0) {
        if (mustStop()) return
        const startedAt = performance.now()
        await this.apply(index, handles.splice(0, slice), change)
        stepMs = performance.now() - startedAt
        if (stepMs < call.remainingMs / 16) slice = Math.min(2 * slice, maxSlice)
      }
      this.advance(index, next)
    }
  }

  /** Updates the position and the totals together, so the totals always cover the sessions before the cursor. */
  private async apply(index: number, handles: string[], change: SessionChange): Promise<void> {
    const { totals } = this
    this.unconfirmed++
    const outcomes = await change.apply(index, handles)
    this.unconfirmed--
    this.advance(index, `${handles.at(-1)}0`)
    for (const [position, outcome] of outcomes.entries()) {
      if (outcome === true) totals.changed++
      if (typeof outcome === 'boolean') continue
      const handle = handles[position]!
      totals.refused++
      totals.firstRefusal ??= { handle, code: outcome.code }
      totals.example ??= `In session ${handle}, ${outcome.message}`
    }
  }

  private advance(index: number, position: string): void {
    if (position <= this.positions[index]!) return
    this.positions[index] = position
    this.hasAdvanced = true
  }

  private unfinished(): Unfinished {
    const { done, repeat } = WORDS[this.method]
    const { changed: count } = this.totals
    const told = `${count} ${count === 1 ? 'session was' : 'sessions were'} ${done} so far. ${repeat}`
    if (!this.hasAdvanced) return { advice: told }
    return { advice: `${told}, with progress.next as "after"`, progress: { count, next: this.cursor() } }
  }

  private cursor(): string {
    const { changed, refused, firstRefusal, inDoubtSince } = this.totals
    const since = inDoubtSince ?? (this.unconfirmed > 0 ? this.receivedAt : undefined)
    const doubt = since === undefined ? 0 : Math.max(1, Math.floor(since))
    const code = firstRefusal ? ERROR_CODES.indexOf(firstRefusal.code) : 0
    return this.cursors.write([changed, refused, doubt, code, firstRefusal?.handle ?? '', ...this.positions])
  }

  private resume(after: string): string[] {
    const parts = this.cursors.parts(after, 5 + this.parts.runtime.source.partitions)
    const numbers = parts.splice(0, 4).map((part) => Number.parseInt(part, 36))
    if (!numbers.every(Number.isSafeInteger)) throw unreadableCursor()
    const [changed, refused, doubt, code] = numbers as [number, number, number, number]
    const handle = parts.shift()
    Object.assign(this.totals, { changed, refused, inDoubtSince: doubt || undefined })
    if (handle) this.totals.firstRefusal = { handle, code: ERROR_CODES[code] ?? 'INVALID_REQUEST' }
    return parts
  }
}

/** Finds the next matches, starting at the handle `from`. The result has every match before `next`. */
export const pickSessions: NodeProcedure<
  Pick<SessionChange, 'includesOverdue' | 'repeats'> & { criteria: Criteria; offset: number; from: string },
  { handles: string[]; next: string }
> = {
  name: 'pickSessions',
  async run(context, { criteria, includesOverdue, repeats, offset, from }) {
    const { parts, partition, caller, call } = context
    await partition.reach(offset, call)
    const selection = new Selection(context, criteria)
    const until = performance.now() + Math.min(PICK_MS, call.remainingMs / 4)
    const wasChanged = (row: Session): boolean =>
      repeats !== undefined &&
      row.application === caller.application.name &&
      recallCommand(row, repeats) === 'applied'
    const handles: string[] = []
    for await (const rows of selection.candidates(from)) {
      call.assertOpen()
      const now = parts.runtime.now()
      const isPicked = (row: Session): boolean =>
        wasChanged(row) || ((includesOverdue || isLive(row, now)) && selection.matches(row, now))
      handles.push(...rows.filter(isPicked).map(({ handle }) => handle))
      const next = reachedBy(rows)
      if (handles.length >= PICK_HANDLES || (performance.now() > until && next > from))
        return { handles, next }
    }
    return { handles, next: FINISHED }
  },
}
