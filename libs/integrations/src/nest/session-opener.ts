import type { ArgumentsHost, ExecutionContext } from '@nestjs/common'
import { LIMITS, type Sessions } from '#contract'
import { type Invocation, invocationOf, idInMessage, isHost } from './invocation.js'
import { EndWatcher } from './end-watcher.js'
import { refuseEvent } from './event-refusal.js'
import { EventScope } from './event-scope.js'
import { type Sender, senderOf } from './event-sender.js'
import { rethrow } from './exceptions.js'
import { grpcCallIn } from './grpc.js'
import { HttpScope } from './http-scope.js'
import { KafkaPositions } from './kafka.js'
import { GrpcCallScope, MessageScope, SocketScope } from './message-scope.js'
import { timeOfMessage } from './message-time.js'
import { isEventHandler } from './metadata.js'
import type { LoadedSession } from './open-session.js'
import { RecentLogins } from './recent-logins.js'
import type { RequestSession } from './request-session.js'
import { type Lookup, type Scope, type ScopeServices, slotOf } from './scope.js'
import { SessionCookie } from './session-cookie.js'
import { routeOptionsOf } from './session-options.decorator.js'
import type { SojournModuleOptions } from './sojourn.options.js'
import { isForAnotherUser, isTicket, type Ticket, Tickets } from './tickets.js'

export const OPENER = Symbol.for('sojourn.nest.opener')

/** An id, and the user whose session it must open if it came in a ticket. */
type Claim = Pick<Ticket, 'id' | 'user'>

/** Finds the session that a request or a message brings. Applications use it through `SessionLoader`. */
export class SessionOpener implements ScopeServices {
  readonly cookie: SessionCookie
  readonly tickets: Tickets
  readonly watcher: EndWatcher
  readonly logins: RecentLogins
  readonly positions: KafkaPositions = new KafkaPositions()
  /** For each pattern of a microservice, whether all its handlers take events. */
  private readonly patterns = new Map<unknown, boolean>()

  constructor(
    readonly sessions: Sessions,
    readonly options: SojournModuleOptions,
  ) {
    this.cookie = new SessionCookie(options.cookie)
    this.tickets = new Tickets(options.ticketSecret, options.ticketTtlSeconds)
    this.watcher = new EndWatcher(sessions)
    this.logins = new RecentLogins(sessions)
  }

  addPattern(pattern: unknown, isEvent: boolean): void {
    this.patterns.set(pattern, isEvent && this.patterns.get(pattern) !== false)
  }

  async load(source: object): Promise<RequestSession> {
    const invocation = invocationOf(source)
    const host = isHost(source) ? source : invocation.over === 'rpc' ? invocation.host : undefined
    const event = invocation.over === 'rpc' && this.isForEventHandler(source) ? invocation.host : undefined
    const extend = extendIn(host)
    const slot = slotOf(invocation.key)
    slot.opening ??= this.open(invocation, event, extend === true).then((scope) => {
      slot.scope = scope
      for (const intercept of slot.interceptors) intercept(scope)
      return scope
    })
    const scope = await slot.opening.catch((error) => rethrow(host, error))
    if (event && scope instanceof EventScope && scope.refusal) throw await refuseEvent(event, scope.refusal)
    scope.requested(extend)
    return scope.exposed
  }

  async find(invocation: Invocation, access: boolean): Promise<Lookup> {
    return this.lookUp(this.credentialsIn(invocation), access)
  }

  /** What `REQUEST` injects has no handler, only its pattern. The host of an exception filter has neither. */
  private isForEventHandler(source: Partial<ExecutionContext> & { getPattern?(): unknown }): boolean {
    const handler = source.getHandler?.()
    if (handler) return isEventHandler(handler)
    return source.getPattern !== undefined && this.patterns.get(source.getPattern()) === true
  }

  private async open(
    invocation: Invocation,
    event: ArgumentsHost | undefined,
    access: boolean,
  ): Promise<Scope> {
    if (!event) return this.scopeFor(invocation, await this.find(invocation, access))
    await this.positions.keepStart(event)
    const [credential] = this.credentialsIn(invocation)
    return new EventScope(this, await this.findSender(credential, event, access), event)
  }

  /** A bare id has no expiry, so it must never open a past session. */
  private async findSender(
    credential: unknown,
    event: ArgumentsHost,
    access: boolean,
  ): Promise<Lookup & Sender> {
    const ticket = textOf(credential)
    if (!isTicket(ticket)) return this.lookUp([credential], access)
    const sender = await senderOf({ ticket, sentAt: timeOfMessage(event), access }, this)
    const ids = sender.stored ? [sender.stored.id] : []
    return { ...sender, ids, otherLiveIds: [], accessed: access, byTicket: true }
  }

  /** An id that opens no session is never reused: a new session always gets a random id, not one a caller chose. */
  private async lookUp(credentials: unknown[], access: boolean): Promise<Lookup> {
    const claims = credentials.flatMap((credential) => this.claimIn(credential) ?? [])
    const accessed = access && claims.length === 1
    const read = async (claim: Claim): Promise<LoadedSession[]> => {
      const { id } = claim
      const session = await (accessed ? this.sessions.access(id) : this.sessions.get(id))
      return session && !isForAnotherUser(claim, session.principal) ? [{ id, session }] : []
    }
    const live = (await Promise.all(claims.map(read))).flat()
    const stored = live.find(({ session }) => session.principal !== null) ?? live[0]
    const otherLiveIds = live.filter((each) => each !== stored).map(({ id }) => id)
    const byTicket = stored !== undefined && !credentials.includes(stored.id)
    return { ids: claims.map(({ id }) => id), stored, otherLiveIds, accessed, byTicket }
  }

  private credentialsIn(invocation: Invocation): unknown[] {
    if (invocation.over === 'http') return this.cookie.valuesIn(invocation.exchange.request)
    if (invocation.over === 'socket') return invocation.connection.credentials(this.cookie)
    const { sessionIdOf = idInMessage } = this.options
    return [sessionIdOf(invocation.host as ExecutionContext)]
  }

  private claimIn(credential: unknown): Claim | undefined {
    const text = textOf(credential)
    if (isTicket(text)) return this.tickets.valid(text)
    return text !== '' && text.length <= LIMITS.nameLength && text.isWellFormed() ? { id: text } : undefined
  }

  private scopeFor(invocation: Invocation, lookup: Lookup): Scope {
    if (invocation.over === 'http') return new HttpScope(this, lookup, invocation.exchange)
    if (invocation.over === 'socket') return new SocketScope(this, lookup, invocation.connection)
    const args = invocation.host.getArgs()
    return grpcCallIn(args) ? new GrpcCallScope(this, lookup, args) : new MessageScope(this, lookup)
  }
}

/** A Kafka header or binary gRPC metadata may arrive as a `Buffer`. Anything else that is no string counts as empty. */
function textOf(credential: unknown): string {
  if (Buffer.isBuffer(credential)) return credential.toString()
  return typeof credential === 'string' ? credential : ''
}

/** The handler's `extend` option, or undefined where no handler is known, as in a middleware or a filter. */
function extendIn(host: ArgumentsHost | undefined): boolean | undefined {
  const context = host as ExecutionContext | undefined
  return context?.getHandler?.() ? (routeOptionsOf(context).extend ?? true) : undefined
}
