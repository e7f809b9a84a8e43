import type { Request } from '#contract'
import { cursorScopeOf, ERASURES_PER_APPEND } from '#projections'
import type { Caller } from '../../admission/applications.js'
import type { Call, Unfinished } from '../../calls/call.js'
import type { Parts, NodeProcedure } from '../../parts.js'
import { Cursors, unreadableCursor } from '../cursor.js'
import { auditSpan } from '../history/audit-span.js'
import { followsAnother, markOf } from './attempts.js'
import { hashOfIssuer, Namesakes } from './namesakes.js'
import {
  countErased,
  eraseFound,
  findErasable,
  findLinked,
  FINISHED,
  finishErasure,
  type Found,
  type Totals,
} from './partition-erasure.js'

const FIRST_PAGE = 16

/** Goes through the matches of each partition a page at a time. If time runs short, it throws an error with a cursor. */
export class ErasureWalk {
  readonly totals: Totals = { erased: 0, shared: 0 }
  readonly namesakes: Namesakes

  private readonly cursors: Cursors
  private readonly command: string
  /** An erasure cannot be undone, so a first pass over a principal's sessions only checks that they are one user's. */
  private isChecking: boolean
  /** For each partition, how far the search has come. */
  private readonly positions: string[]
  /** The partitions in which this call has listed an erasure, or an earlier attempt may have. */
  private readonly touched: Set<number>
  /** The sessions that this call has taken on. Several sessions can replace the same one. */
  private readonly taken = new Set<string>()
  private hasAdvanced = false

  constructor(
    private readonly parts: Parts,
    private readonly caller: Caller,
    private readonly request: Request<'erase'>,
    /** Limits the walk to one partition's sessions that began below an offset. */
    private readonly only?: { partition: number; before: number; issuerHash: string | null },
  ) {
    const { principal, issuer, handle, dryRun = false, after } = request
    const { source } = parts.runtime
    const kind = `erase/${JSON.stringify([principal, issuer, handle, dryRun])}` as const
    this.cursors = new Cursors(cursorScopeOf(source), caller.application.name, kind)
    this.command = markOf(caller, request)
    const issuerHash = only?.issuerHash ?? (issuer === undefined ? null : hashOfIssuer(issuer))
    this.namesakes = new Namesakes(issuerHash)
    this.isChecking = principal !== undefined && issuer === undefined && !only
    this.touched = new Set(this.indexes)
    this.positions = after === undefined ? Array<string>(source.partitions).fill('') : this.resume(after)
  }

  private get indexes(): readonly number[] {
    return this.only ? [this.only.partition] : this.parts.partitions.covering(this.request.handle)
  }

  async run(call: Call): Promise<void> {
    const { caller, request, indexes, only } = this
    const { partitions } = this.parts
    // Fail before erasing anything if some partition has no holder with an audit trail.
    await partitions.runAll(auditSpan, caller, call, { consistency: 'local' }, indexes)
    call.unfinished = () => this.unfinished()
    this.taken.clear()

    const reserveMs = call.remainingMs / 2
    if (this.isChecking) {
      await this.pass(call, reserveMs)
      this.isChecking = false
      this.positions.fill('')
    }
    await this.pass(call, reserveMs)
    if (request.dryRun) return
    const subject = { principal: only ? undefined : request.principal, issuerHash: this.namesakes.issuerHash }
    await partitions.runAll(finishErasure, caller, call, subject, [...this.touched])
    if (followsAnother(request)) await this.countAgain(call)
  }

  private async pass(call: Call, reserveMs: number): Promise<void> {
    const { indexes } = this
    const walks = await Promise.allSettled(indexes.map((index) => this.walk(index, call, reserveMs)))
    for (const walk of walks) if (walk.status === 'rejected') throw walk.reason
    if (indexes.some((index) => this.positions[index] !== FINISHED))
      throw call.failure('the time for one call ran out')
  }

  private async walk(index: number, call: Call, reserveMs: number): Promise<void> {
    const { parts, caller, positions } = this
    const { principal, handle } = this.request
    let limit = FIRST_PAGE
    while (positions[index] !== FINISHED && (!this.hasAdvanced || call.remainingMs > reserveMs)) {
      const startedAt = performance.now()
      const search = { principal, handle, after: positions[index]!, limit, before: this.only?.before }
      const { found, next } = await parts.partitions.run(findErasable, index, caller, call, search)
      if (this.isChecking) this.namesakes.assertNone(found)
      else await this.eraseWithPredecessors(this.namesakes.without(found), call)
      positions[index] = next
      this.hasAdvanced ||= found.length > 0 || next !== FINISHED
      if (performance.now() - startedAt < reserveMs / 16) limit = Math.min(2 * limit, ERASURES_PER_APPEND)
    }
  }

  /** Once a session is erased, a retry cannot find it by its principal, nor follow its link. So it goes last. */
  private async eraseWithPredecessors(found: Found[], call: Call): Promise<void> {
    await this.eraseAll(await this.predecessorsOf(found, call), call)
    await this.eraseAll(found, call)
  }

  /** Follows each session's links back, up to a session that was someone else's. */
  private async predecessorsOf(found: Found[], call: Call): Promise<Found[]> {
    // A principal's own sessions are all found by the search, each with its links. A handle's are not.
    const owners = this.request.handle === undefined ? [] : found.flatMap(({ users }) => users)
    const isOthers = ({ hadLogin, users, end }: Found): boolean =>
      hadLogin && !end?.isErased && !(users.length > 0 && users.every((each) => owners.includes(each)))

    const predecessors = new Map<string, Found>()
    for (let latest = found; latest.length > 0;) {
      const links = latest.flatMap(({ replaces }) => replaces ?? [])
      const linked = await this.inPartitions(findLinked, links, call)
      latest = linked
        .flat()
        .filter((each): each is Found => !!each && !isOthers(each) && !predecessors.has(keyOf(each)))
      for (const each of latest) predecessors.set(keyOf(each), each)
    }
    return [...predecessors.values()].filter(({ end }) => !end?.isErased)
  }

  private async eraseAll(sessions: Found[], call: Call): Promise<void> {
    const { taken, totals } = this
    const counted = sessions.filter((each) => !taken.has(keyOf(each)))
    for (const each of counted) taken.add(keyOf(each))
    if (!this.request.dryRun) {
      for (const { handle } of sessions) this.touched.add(this.parts.partitions.of(handle))
      await this.inPartitions(
        eraseFound,
        sessions.map((each) => ({ ...each, command: this.command })),
        call,
      )
    }
    totals.erased += counted.length
    totals.shared += counted.filter(({ users }) => users.length > 1).length
  }

  /** An earlier attempt may have erased sessions that no cursor counts, in any partition. */
  private async countAgain(call: Call): Promise<void> {
    const counts = await this.parts.partitions.runWhereServed(countErased, this.caller, call, this.command)
    for (const field of ['erased', 'shared'] as const)
      this.totals[field] = Math.max(
        this.totals[field],
        counts.reduce((sum, each) => sum + (each?.[field] ?? 0), 0),
      )
  }

  /** Runs the procedure in each partition that has some of the items, with those items. */
  private inPartitions<Item extends { handle: string }, Result>(
    procedure: NodeProcedure<Item[], Result>,
    items: Item[],
    call: Call,
  ): Promise<Result[]> {
    const { partitions } = this.parts
    const runs = partitions.all.flatMap((index) => {
      const own = items.filter(({ handle }) => partitions.of(handle) === index)
      return own.length > 0 ? [partitions.run(procedure, index, this.caller, call, own)] : []
    })
    return Promise.all(runs)
  }

  private unfinished(): Unfinished {
    const { erased, shared } = this.totals
    const done = `${erased} ${erased === 1 ? 'session was' : 'sessions were'} ${this.request.dryRun ? 'found' : 'erased'}`
    const next = this.cursors.write([
      erased,
      shared,
      Number(this.isChecking),
      Number(this.namesakes.hasSparedUnnamed),
      this.namesakes.issuerHash ?? '',
      ...this.positions,
    ])
    return {
      advice: `${done} so far. Repeat the call for the rest`,
      progress: this.hasAdvanced ? { count: erased, next } : undefined,
    }
  }

  private resume(after: string): string[] {
    const parts = this.cursors.parts(after, 5 + this.parts.partitions.all.length)
    const [erased, shared, isChecking, hasSpared] = parts
      .splice(0, 4)
      .map((part) => Number.parseInt(part, 36))
    if (![erased, shared].every(Number.isSafeInteger)) throw unreadableCursor()
    Object.assign(this.totals, { erased, shared })
    this.isChecking = isChecking === 1
    this.namesakes.hasSparedUnnamed = hasSpared === 1
    this.namesakes.issuerHash = parts.shift() || null
    return parts
  }
}

function keyOf({ handle, from }: Found): string {
  return `${handle}/${from}`
}
