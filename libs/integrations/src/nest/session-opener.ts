import type { ArgumentsHost, ExecutionContext } from '@nestjs/common'
import type { Sessions } from '#contract'
import { type Lookup, lookUp, textOf } from '../request/lookup.js'
import type { RequestSession } from '../request/request-session.js'
import type { Scope } from '../request/scope.js'
import { Services } from '../request/services.js'
import { isTicket } from '../request/tickets.js'
import { refuseEvent } from './event-refusal.js'
import { EventScope } from './event-scope.js'
import { type Sender, senderOf } from './event-sender.js'
import { logger, rethrow } from './exceptions.js'
import { grpcCallIn } from './grpc.js'
import { isHandshake } from './handshake-context.js'
import { HttpScope } from './http-scope.js'
import { type Invocation, invocationOf, idInMessage, isHost } from './invocation.js'
import { KafkaPositions } from './kafka.js'
import { GrpcCallScope, MessageScope, SocketScope } from './message-scope.js'
import { timeOfMessage } from './message-time.js'
import { isEventHandler } from './metadata.js'
import { routeOptionsOf } from './route-options.js'
import { slotOf } from './scope-slot.js'
import type { SojournModuleOptions } from './sojourn.options.js'

export const OPENER = Symbol.for('sojourn.nest.opener')

/** Finds the session that a request or a message brings. Applications use it through `SessionLoader`. */
export class SessionOpener extends Services<SojournModuleOptions> {
  readonly positions: KafkaPositions = new KafkaPositions()
  /** For each pattern of a microservice, whether all its handlers take events. */
  private readonly patterns = new Map<unknown, boolean>()

  constructor(sessions: Sessions, options: SojournModuleOptions) {
    super(sessions, options, logger)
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
    return scope.session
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
    if (!event) return this.scopeFor(invocation, await lookUp(this, this.credentialsIn(invocation), access))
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
    const stampedAt = timeOfMessage(event)
    if (!isTicket(ticket)) return { ...(await lookUp(this, [credential], access)), judgedAt: stampedAt }
    const sender = await senderOf({ ticket, stampedAt, access }, this)
    const ids = sender.stored ? [sender.stored.id] : []
    return { ...sender, ids, otherLiveIds: [], accessed: access, byTicket: true }
  }

  private credentialsIn(invocation: Invocation): unknown[] {
    if (invocation.over === 'http') return this.cookie.valuesIn(invocation.exchange.request.headers.cookie)
    if (invocation.over === 'socket') return invocation.connection.credentials(this.cookie)
    const { sessionIdOf = idInMessage } = this.options
    return [sessionIdOf(invocation.host as ExecutionContext)]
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
  // A socket that reconnects by itself must not keep its session alive.
  if (host && isHandshake(host)) return false
  const context = host as ExecutionContext | undefined
  return context?.getHandler?.() ? (routeOptionsOf(context).extend ?? true) : undefined
}
