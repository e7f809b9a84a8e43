// Finds the session among the ids and tickets that a request or a message brings.
import { issuerIn, LIMITS, type Session, userKey } from '#contract'
import type { Services } from './services.js'
import { isForAnotherUser, isTicket, type Ticket, type Tickets } from './tickets.js'

/** A session that the service holds, and the id that opens it. */
export interface LoadedSession {
  id: string
  session: Session
}

export interface Lookup {
  /** The ids that the request or message brought, live or not, up to the last `MAX_IDS`. */
  ids: string[]
  /** The session to use, if any of the ids is live and they are not logins of different users. */
  stored?: LoadedSession
  /** All the other ids that it brought which open a live session. */
  otherLiveIds: string[]
  /** Whether the session was opened by a ticket. Whoever has only a ticket must not be told the id. */
  byTicket: boolean
  /** Whether the lookup counted as an access. */
  accessed: boolean
}

/** To ask whether a login has replaced an id takes several calls. A browser has far fewer cookies of one name. */
const MAX_IDS = 16

/** An id, and the user whose session it must open if it came in a ticket. */
type Claim = Pick<Ticket, 'id' | 'user'>

/** An id that opens no session is never reused: a new session always gets a random id, not one a caller chose. */
export async function lookUp(services: Services, credentials: unknown[], access: boolean): Promise<Lookup> {
  const { sessions, accesses, tickets } = services
  const claims = credentials.flatMap((credential) => claimIn(credential, tickets) ?? [])
  const accessed = access && claims.length === 1
  const read = async (claim: Claim): Promise<LoadedSession[]> => {
    const { id } = claim
    const session = await (accessed ? accesses.read(id) : sessions.get(id))
    return session && !isForAnotherUser(claim, session.principal) ? [{ id, session }] : []
  }
  const live = (await Promise.all(claims.map(read))).flat()
  const stored = chooseAmong(live)
  const otherLiveIds = live.filter((each) => each !== stored).map(({ id }) => id)
  const byTicket = stored !== undefined && !credentials.includes(stored.id)
  return { ids: claims.slice(-MAX_IDS).map(({ id }) => id), stored, otherLiveIds, accessed, byTicket }
}

/** A Kafka header or binary gRPC metadata may arrive as a `Buffer`. Anything else that is no string counts as empty. */
export function textOf(credential: unknown): string {
  if (Buffer.isBuffer(credential)) return credential.toString()
  return typeof credential === 'string' ? credential : ''
}

/** A neighbouring domain can plant a cookie, and nothing shows which is the visitor's own. So two users count as none. */
function chooseAmong(live: LoadedSession[]): LoadedSession | undefined {
  const logins = live.filter(({ session }) => session.principal !== null)
  const users = logins.map(({ session }) => userKey(session.principal!, issuerIn(session.notes)))
  return new Set(users).size > 1 ? undefined : (logins[0] ?? live[0])
}

function claimIn(credential: unknown, tickets: Tickets): Claim | undefined {
  const text = textOf(credential)
  if (isTicket(text)) return tickets.valid(text)
  return text !== '' && text.length <= LIMITS.nameLength && text.isWellFormed() ? { id: text } : undefined
}
