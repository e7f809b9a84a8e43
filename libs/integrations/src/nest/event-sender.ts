// Decides whose event a ticket's is. An event says what someone did then, so nothing that happened since refuses it.
import type { RecalledSession, Sessions, SojournError } from '#contract'
import type { LoadedSession } from '../request/lookup.js'
import type { Services } from '../request/services.js'
import { isForAnotherUser, type Ticket } from '../request/tickets.js'
import { isRefusal } from '../tracking/refusals.js'
import type { EventRefusalReason } from './event-refusal.js'

/** Allows for clocks that differ, and for a slow request whose session ends before it makes its ticket. */
const LEEWAY_MS = 5 * 60_000

/** A session as it was when a ticket was made. */
export interface PastSession extends LoadedSession {
  madeAt: number
}

/** Exactly one of the first three fields is set. */
export interface Sender {
  stored?: LoadedSession
  past?: PastSession
  refusal?: EventRefusalReason
  /** The time at which the age of the login is judged. Default: now. */
  judgedAt?: number
}

export interface TicketedEvent {
  ticket: string
  /** The message's own time, if it has one. */
  stampedAt?: number
  /** Whether reading a live session extends it. */
  access: boolean
}

export async function senderOf(event: TicketedEvent, services: Services): Promise<Sender> {
  const ticket = services.tickets.read(event.ticket)
  if (typeof ticket === 'string') return { refusal: ticket }
  const { stampedAt } = event
  const { madeAt = 0 } = ticket
  // A message cannot be older than its ticket, so such a time is not believed.
  const sentAt = stampedAt === undefined || stampedAt < madeAt - LEEWAY_MS ? Date.now() : stampedAt
  if (sentAt >= ticket.expiresAt) return { refusal: 'expired' }

  const sender = await senderAt(sentAt, ticket, event, services)
  return { ...sender, judgedAt: Math.max(sentAt, madeAt) }
}

async function senderAt(
  sentAt: number,
  ticket: Ticket,
  { access }: TicketedEvent,
  { sessions, tickets }: Services,
): Promise<Sender> {
  const { id } = ticket
  const live = await (access ? sessions.access(id) : sessions.get(id))
  const stored = live && !isForAnotherUser(ticket, live.principal) ? { id, session: live } : undefined
  if (stored && ticket.user !== undefined) return { stored }

  // A ticket of format 1 has no time or user. The message's time stands in, and only the history knows the user.
  const then = await recall(sessions, ticket, ticket.madeAt ?? sentAt)
  if (!then) return stored ? { stored } : { refusal: 'noHistory' }
  if (then.erased) return { refusal: 'erased' }
  if (isForAnotherUser(ticket, then.principal)) return { refusal: 'unknownUser' }
  // Such a ticket was made at this time if its sender has the same `ticketTtlSeconds`, and else before the message.
  const madeAt = ticket.madeAt ?? Math.min(sentAt, ticket.expiresAt - tickets.ttlSeconds * 1000)
  if (ticket.madeAt === undefined && madeAt < sentAt) {
    const earlier = (await recall(sessions, ticket, madeAt))?.principal ?? then.principal
    if (earlier !== then.principal) return { refusal: 'unknownUser' }
  }

  if (stored?.session.principal === then.principal) return { stored }
  if (then.closedAt !== null && madeAt > Date.parse(then.closedAt) + LEEWAY_MS)
    return { refusal: 'madeAfterEnd' }
  return { past: { id, session: then, madeAt } }
}

/** Returns null if the history cannot tell, now or later. An outage throws. */
async function recall(sessions: Sessions, ticket: Ticket, time: number): Promise<RecalledSession | null> {
  const { id, version } = ticket
  const at = (ms: number): Promise<RecalledSession | null> =>
    sessions.recall(id, { at: new Date(ms).toISOString(), version })
  try {
    const then = await at(time)
    // Without a version, a change in the ticket's own millisecond may have come after the ticket.
    const isTooLate =
      then && !then.erased && version === undefined && isForAnotherUser(ticket, then.principal)
    return isTooLate ? await at(time - 1) : then
  } catch (error) {
    if (isRefusal(error, 'CURSOR_EXPIRED') || (error as SojournError).noHistory) return null
    throw error
  }
}
