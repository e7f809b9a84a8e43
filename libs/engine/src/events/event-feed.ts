import { DEFAULT_PAGE_ROWS, EVENT_TYPES, SojournError, type MemberEvent, type Request } from '#contract'
import { sleep, type Stretch } from '#projections'
import type { Caller } from '../applications.js'
import { auditIsOff, type Audit } from '../audit.js'
import type { Call } from '../calls.js'
import { Cursors } from '../cursor.js'
import type { Answer, Operations, Parts, Work } from '../operations/operation.js'
import type { Place } from './delegate.js'
import { Delegates } from './delegates.js'
import { Page } from './page.js'
import { Recent } from './recent.js'

const MEMBER_EVENTS_KEPT = 256

/**
 * The live stream, as long polls. A cursor holds the listener's place in every partition, so the node keeps
 * nothing for a listener between two polls, and any node can take the next.
 */
export class EventFeed implements Operations<'events'> {
  readonly delegates: Delegates

  private readonly recent: Recent[]
  /** Each with the time at which this node learnt of it, made unique. They are not in the log, so resuming is by that. */
  private readonly memberEvents: [number, MemberEvent][] = []
  private readonly polls = new Set<AbortController>()
  private draining = false

  constructor(
    private readonly parts: Parts,
    private readonly audit: Audit | undefined,
  ) {
    const wake = (): void => this.wake()
    this.recent = parts.replica.partitions.map((partition) => new Recent(partition, !audit, wake))
    this.delegates = new Delegates(parts.runtime, wake)
  }

  events({ application }: Caller, request: Request<'events'>): Work {
    const { runtime, replica, views } = this.parts
    const { after, group, member, leave, waitMs = 0, limit = DEFAULT_PAGE_ROWS } = request
    if ((group === undefined) !== (member === undefined))
      throw new SojournError('INVALID_REQUEST', 'fields "group" and "member" must be given together')
    const page = new Page({
      application: application.name,
      types: new Set([request.type ?? EVENT_TYPES].flat()),
      cursors: new Cursors(runtime.source.logId, application.name, 'events'),
      partitions: runtime.source.partitions,
      views,
      limit,
      after,
    })
    const listener =
      group !== undefined && member !== undefined
        ? { application: application.name, group, member }
        : undefined

    const run = async (call: Call): Promise<Answer> => {
      if (listener && leave) {
        const delegate = this.delegates.remove(listener)
        delegate?.acknowledge(page.places)
        await delegate?.leave()
        return page.answer()
      }
      if (this.draining) throw call.failure('the node is shutting down')
      // A group's position outlasts this process, and its memory of the latest events does not.
      if (listener && !this.audit) throw auditIsOff()
      if (after === undefined) page.memberTime = Math.max(runtime.now(), this.memberEvents.at(-1)?.[0] ?? 0)

      const delegate = listener && this.delegates.of(listener)
      delegate?.acknowledge(page.places)
      if (!listener && page.places.size < replica.partitions.length) {
        await replica.settle('fresh', call)
        for (const { index, table } of replica.partitions)
          if (!page.places.has(index)) page.places.set(index, [table.next, 0])
      }
      if (delegate && after === undefined) await delegate.whenJoined(call)

      const until = after === undefined ? 0 : performance.now() + Math.min(waitMs, call.remainingMs - 100)
      for (;;) {
        // Registered before reading, so that news which comes meanwhile is not slept through.
        const waking = new AbortController()
        this.polls.add(waking)
        try {
          if (listener)
            page.places = (delegate && this.delegates.of(listener))?.places() ?? new Map<number, Place>()
          const more = limit > 0 && (await this.fill(page, call, group))
          if (page.size > 0 || limit === 0 || this.draining || performance.now() >= until) break
          if (!more) await sleep(Math.min(until - performance.now(), 2000), waking.signal)
          // Nothing was delivered, so what was passed over counts as handled.
          delegate?.acknowledge(page.places)
        } finally {
          this.polls.delete(waking)
        }
      }
      if (page.size > 0) delegate?.deliver(page.places)
      return page.answer()
    }
    return { run }
  }

  announce(event: MemberEvent): void {
    this.memberEvents.push([
      Math.max(this.parts.runtime.now(), this.memberEvents.at(-1)?.[0] ?? 0) + 1,
      event,
    ])
    if (this.memberEvents.length > MEMBER_EVENTS_KEPT) this.memberEvents.shift()
    this.wake()
  }

  /** Ends the polls that are waiting, and refuses new ones. */
  drain(): void {
    this.draining = true
    this.wake()
  }

  /** Says whether there is more to read at once. */
  private async fill(page: Page, call: Call, group: string | undefined): Promise<boolean> {
    for (const [time, event] of this.memberEvents)
      if (time > page.memberTime) page.addMemberEvent(time, event)
    const stretches = new Map<number, Stretch>()
    for (const [partition, [offset]] of page.places)
      stretches.set(partition, await this.read(partition, offset, call, group))
    page.addStretches(stretches)
    return [...page.places].some(
      ([partition, [offset]]) => offset < this.parts.replica.partitions[partition]!.follower.next,
    )
  }

  private async read(index: number, offset: number, call: Call, group: string | undefined): Promise<Stretch> {
    const expired = (why: string): SojournError => cursorExpired(why, group)
    const partition = this.parts.replica.partitions[index]!
    await partition.barrier.whenLive(call)
    // The cursor may be from a node that is ahead of this one. If it is ahead of the log, the log was replaced.
    if (offset > partition.table.next) await partition.settle('strict', call)
    if (offset > partition.table.next) throw expired(`partition ${index} ends before offset ${offset}`)

    const recent = this.recent[index]!.read(offset)
    if (recent) return recent
    if (!this.audit)
      throw expired('this node keeps only the latest events, since its setting "audit" is false')
    const { next } = partition.table
    const ledger = await this.audit.covering(index, next, call)
    const stretch = await ledger.read(offset, next)
    if (offset < ledger.kept.offset)
      throw expired(
        `the events from offset ${offset} to ${ledger.kept.offset - 1} of partition ${index} are no longer kept`,
      )
    return stretch
  }

  private wake(): void {
    for (const waking of this.polls) waking.abort()
  }
}

function cursorExpired(why: string, group: string | undefined): SojournError {
  return new SojournError(
    'CURSOR_EXPIRED',
    group === undefined
      ? `the stream cannot go on from here: ${why}`
      : `group "${group}" cannot go on from its position: ${why}. Listen under a new name to start from now`,
  )
}
