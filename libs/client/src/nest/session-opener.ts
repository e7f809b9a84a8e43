import type { ArgumentsHost, ExecutionContext } from '@nestjs/common'
import { LIMITS, type Sessions } from '#contract'
import { type Invocation, invocationOf, idInMessage, isHost } from './invocation.js'
import { EndWatcher } from './end-watcher.js'
import { rethrow } from './exceptions.js'
import { grpcCallIn } from './grpc.js'
import { HttpScope } from './http-scope.js'
import { GrpcCallScope, MessageScope, SocketScope } from './message-scope.js'
import type { LoadedSession } from './open-session.js'
import { RecentLogins } from './recent-logins.js'
import type { RequestSession } from './request-session.js'
import { type Lookup, type Scope, type ScopeServices, slotOf } from './scope.js'
import { SessionCookie } from './session-cookie.js'
import { routeOptionsOf } from './session-options.decorator.js'
import type { SojournModuleOptions } from './sojourn.options.js'
import { isTicket, Tickets } from './tickets.js'

export const OPENER = Symbol.for('sojourn.nest.opener')

/** Finds the session that a request or a message brings. Applications use it through `SessionLoader`. */
export class SessionOpener implements ScopeServices {
  readonly cookie: SessionCookie
  readonly tickets: Tickets
  readonly watcher: EndWatcher
  readonly logins: RecentLogins

  constructor(
    readonly sessions: Sessions,
    readonly options: SojournModuleOptions,
  ) {
    this.cookie = new SessionCookie(options.cookie)
    this.tickets = new Tickets(options.ticketSecret, options.ticketTtlSeconds)
    this.watcher = new EndWatcher(sessions)
    this.logins = new RecentLogins(sessions)
  }

  async load(source: object): Promise<RequestSession> {
    const invocation = invocationOf(source)
    const host = isHost(source) ? source : invocation.over === 'rpc' ? invocation.host : undefined
    const extend = extendIn(host)
    const slot = slotOf(invocation.key)
    slot.opening ??= this.find(invocation, extend === true).then((lookup) => {
      const scope = (slot.scope = this.scopeFor(invocation, lookup))
      for (const intercept of slot.interceptors) intercept(scope)
      return scope
    })
    const scope = await slot.opening.catch((error) => rethrow(host, error))
    scope.requested(extend)
    return scope.session
  }

  /** An id that opens no session is never reused: a new session always gets a random id, not one a caller chose. */
  async find(invocation: Invocation, access: boolean): Promise<Lookup> {
    const credentials = this.credentialsIn(invocation)
    const ids = credentials.flatMap((credential) => this.idIn(credential) ?? [])
    const accessed = access && ids.length === 1
    const read = async (id: string): Promise<LoadedSession[]> => {
      const session = await (accessed ? this.sessions.access(id) : this.sessions.get(id))
      return session ? [{ id, session }] : []
    }
    const live = (await Promise.all(ids.map(read))).flat()
    const stored = live.find(({ session }) => session.principal !== null) ?? live[0]
    const otherLiveIds = live.filter((each) => each !== stored).map(({ id }) => id)
    const byTicket = stored !== undefined && !credentials.includes(stored.id)
    return { ids, stored, otherLiveIds, accessed, byTicket }
  }

  private credentialsIn(invocation: Invocation): unknown[] {
    if (invocation.over === 'http') return this.cookie.valuesIn(invocation.exchange.request)
    if (invocation.over === 'socket') return invocation.connection.credentials(this.cookie)
    const { sessionIdOf = idInMessage } = this.options
    return [sessionIdOf(invocation.host as ExecutionContext)]
  }

  /** A Kafka header or binary gRPC metadata may arrive as a `Buffer`. */
  private idIn(credential: unknown): string | undefined {
    const text = Buffer.isBuffer(credential) ? credential.toString() : credential
    if (typeof text !== 'string' || text === '') return undefined
    if (isTicket(text)) return this.tickets.open(text)
    return text.length <= LIMITS.nameLength && text.isWellFormed() ? text : undefined
  }

  private scopeFor(invocation: Invocation, lookup: Lookup): Scope {
    if (invocation.over === 'http') return new HttpScope(this, lookup, invocation.exchange)
    if (invocation.over === 'socket') return new SocketScope(this, lookup, invocation.connection)
    const args = invocation.host.getArgs()
    return grpcCallIn(args) ? new GrpcCallScope(this, lookup, args) : new MessageScope(this, lookup)
  }
}

/** The handler's `extend` option, or undefined where no handler is known, as in a middleware or a filter. */
function extendIn(host: ArgumentsHost | undefined): boolean | undefined {
  const context = host as ExecutionContext | undefined
  return context?.getHandler?.() ? (routeOptionsOf(context).extend ?? true) : undefined
}
