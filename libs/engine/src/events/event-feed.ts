import { sleep } from '#async'
import { DEFAULT_PAGE_ROWS, EVENT_TYPES, SojournError, type MemberEvent, type Request } from '#contract'
import { cursorScopeOf } from '#projections'
import { overloadedWithAnswers } from '../admission/answer-budget.js'
import { assertScope, type Caller } from '../admission/applications.js'
import type { Call } from '../calls/call.js'
import { settle } from '../cluster/procedure.js'
import { Cursors } from '../operations/cursor.js'
import { auditSpan } from '../operations/history/audit-span.js'
import type { Answer, Work } from '../operations/operation.js'
import { merge, type RowSource } from '../operations/page.js'
import type { Parts } from '../parts.js'
import type { Activity, Interest } from './activity.js'
import { EventPage } from './event-page.js'
import type { EventPosition } from './group-subscription.js'
import { GroupSubscriptions, type Listener } from './group-subscriptions.js'
import { readEvents, type EventRow } from './read-events.js'
import { RemoteActivity } from './remote-activity.js'

const MEMBER_EVENTS_KEPT = 256
/** A waiting poll wakes this often, which keeps its group membership alive and `RecentCommits` recording. */
const LOOK_AGAIN_MS = 2000
/** The delay before a poll reads again, if the answer budget was full or a holder is slightly behind. */
const RETRY_MS = 25
/** A client that has half-closed its connection can still read, so its poll gets this long to return what it has. */
const LAST_ANSWER_MS = 1000

interface Poll extends Interest {
  caller: Caller
  request: Request<'events'>
  page: EventPage
  call: Call
  /** Only for a member of a group. */
  listener: Listener | undefined
  gone: AbortSignal | undefined
}

/**
 * Serves the live event stream as long polls. A cursor holds the listener's position in every partition, so the node
 * keeps no state for a listener between polls, and any node can serve the next poll.
 */
export class EventFeed {
  readonly subscriptions: GroupSubscriptions

  private readonly remote: RemoteActivity[]
  /** Each event is paired with the time at which this node learnt of it, adjusted to be unique. */
  private readonly memberEvents: [number, MemberEvent][] = []
  /** Counts wake-ups that do not come from the log, so that a poll can detect one that came while it was reading. */
  private notices = 0
  private draining = false

  constructor(private readonly parts: Parts) {
    this.remote = parts.partitions.all.map((index) => new RemoteActivity(parts, index))
    parts.membership.listeners.add((event) => this.announce(event))
    this.subscriptions = new GroupSubscriptions(parts.runtime, () => this.wake())
  }

  events(caller: Caller, request: Request<'events'>, gone?: AbortSignal): Work {
    const { source } = this.parts.runtime
    const { after, group, member, limit = DEFAULT_PAGE_ROWS } = request
    if ((group === undefined) !== (member === undefined))
      throw new SojournError('INVALID_REQUEST', 'fields "group" and "member" must be given together')
    const application = caller.application.name
    const types = [request.type ?? EVENT_TYPES].flat()
    const cursors = new Cursors(cursorScopeOf(source), application, 'events')
    const listener =
      group !== undefined && member !== undefined ? { application, group, member, types } : undefined

    const run = async (call: Call): Promise<Answer> => {
      const page = new EventPage(cursors, source.partitions, limit, after)
      const poll = { application, types, caller, request, page, call, listener, gone }
      if (listener && request.leave) await this.leave(listener, page)
      else await call.whileConnected(gone, this.poll(poll), LAST_ANSWER_MS)
      // Check again: a poll can wait a long time, and must not return events after its API key was removed.
      assertScope(caller, 'events')
      return page.answer()
    }
    return { run }
  }

  /** Ends the polls that are waiting, and refuses new ones. */
  drain(): void {
    this.draining = true
    this.wake()
  }

  private announce(event: MemberEvent): void {
    this.memberEvents.push([
      Math.max(this.parts.runtime.now(), this.memberEvents.at(-1)?.[0] ?? 0) + 1,
      event,
    ])
    if (this.memberEvents.length > MEMBER_EVENTS_KEPT) this.memberEvents.shift()
    this.wake()
  }

  private async leave(listener: Listener, page: EventPage): Promise<void> {
    const subscription = this.subscriptions.remove(listener)
    subscription?.acknowledge(page.positions)
    await subscription?.leave()
  }

  private async poll(poll: Poll): Promise<void> {
    const { request, page, call, listener, gone } = poll
    const { after, limit, waitMs = 0 } = request
    if (this.draining) throw call.failure('the node is shutting down')
    await this.start(poll)
    const subscription = listener && this.subscriptions.of(listener)
    subscription?.acknowledge(page.positions)
    if (subscription && (after === undefined || subscription.unheard.length > 0))
      await subscription.whenJoined(call)

    const until = after === undefined ? 0 : performance.now() + Math.min(waitMs, call.remainingMs - 100)
    for (;;) {
      const { notices } = this
      if (listener)
        page.positions =
          (subscription && this.subscriptions.of(listener))?.positions() ?? new Map<number, EventPosition>()
      if (limit === 0) return
      const { hasMoved, wasRefused } = await this.fill(poll)
      if (!page.isEmpty) return subscription?.deliver(page.positions)
      if (this.draining || gone?.aborted || performance.now() >= until) {
        if (wasRefused) throw overloadedWithAnswers()
        return
      }

      // Nothing was delivered, so the commits that were skipped count as handled.
      subscription?.acknowledge(page.positions)
      if (notices !== this.notices) continue
      if (![...page.positions].some(([index, [offset]]) => this.activityOf(index).mayHave(poll, offset))) {
        await this.waitForNews(poll, Math.min(until - performance.now(), LOOK_AGAIN_MS))
        subscription?.acknowledge(page.positions)
      } else if (wasRefused || !hasMoved) await sleep(RETRY_MS, gone)
    }
  }

  /** Waits for a wanted event once a poll has caught up, and moves the poll past the unwanted commits before it. */
  private async waitForNews(poll: Poll, ms: number): Promise<void> {
    const { positions } = poll.page
    const watched = new Map([...positions.keys()].map((index) => [this.activityOf(index), index]))
    const news = await this.parts.idlePolls.wait(poll, ms, poll.gone)
    const index = news && watched.get(news.activity)
    if (index !== undefined && news!.from > positions.get(index)![0]) positions.set(index, [news!.from, 0])
  }

  /** A listener with no position starts from now. A group has stored positions, and needs the audit trail to resume. */
  private async start({ caller, request, page, call, listener }: Poll): Promise<void> {
    const { runtime, partitions, audit } = this.parts
    if (request.after === undefined)
      page.memberTime = Math.max(runtime.now(), this.memberEvents.at(-1)?.[0] ?? 0)
    if (listener) {
      const unaudited = audit ? [] : partitions.all.filter((index) => !partitions.isRemote(index, true))
      await partitions.runAll(auditSpan, caller, call, { consistency: 'local' }, unaudited)
      return
    }
    const missing = partitions.all.filter((index) => !page.positions.has(index))
    const offsets = await partitions.runAll(settle, caller, call, { consistency: 'fresh' }, missing)
    missing.forEach((index, position) => page.positions.set(index, [offsets[position]!, 0]))
  }

  /** Fills the page. Merges the partitions by time, so that none starves, and keeps the order within each. */
  private async fill(poll: Poll): Promise<{ hasMoved: boolean; wasRefused: boolean }> {
    const { partitions } = this.parts
    const { types, caller, request, page, call, listener } = poll
    const outcome = { hasMoved: false, wasRefused: false }
    for (const [time, event] of this.memberEvents)
      page.addMemberEvent(time, event, types.includes(event.type))

    const sourceOf =
      (index: number): RowSource<EventRow & { index: number }> =>
      async (room) => {
        const from = page.positions.get(index)!
        const reading = { types, from, room, group: listener?.group, expectsAudit: partitions.keepsHistory }
        const { rows, hasMore, next, wasRefused } = await partitions.run(
          readEvents,
          index,
          caller,
          call,
          reading,
        )
        outcome.hasMoved ||= next[0] > from[0]
        outcome.wasRefused ||= wasRefused === true
        if (rows.length === 0) page.positions.set(index, next)
        else rows.at(-1)!.after = next
        return { rows: rows.map((row) => ({ ...row, index })), hasMore }
      }

    const sources: ReturnType<typeof sourceOf>[] = []
    for (const [index, [offset]] of page.positions) {
      const activity = this.activityOf(index)
      // A remote partition's `Activity` lags slightly, so a poll that will not wait asks the holder directly.
      const mustAsk = !request.waitMs && partitions.isRemote(index, true)
      if (mustAsk || offset > activity.next || activity.mayHave(poll, offset)) sources.push(sourceOf(index))
      else if (offset < activity.next) page.positions.set(index, [activity.next, 0])
    }
    await merge(
      sources,
      page.room,
      (a, b) => a.at < b.at,
      ({ index, json, after }) => {
        if (page.isFull) return false
        page.positions.set(index, after)
        page.add(json)
        return !page.isFull
      },
    )
    return outcome
  }

  private activityOf(index: number): Activity {
    const { partitions, recent } = this.parts
    return (partitions.isRemote(index, true) ? this.remote[index]! : recent.get(index)!).watch()
  }

  private wake(): void {
    this.notices++
    this.parts.idlePolls.wakeAll()
  }
}
