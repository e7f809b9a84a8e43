import type { IncomingMessage } from 'node:http'
import type { Session } from '#contract'
import { failureBodyOf, INTERNAL_ERROR } from '../request/failures.js'
import { type LoadedSession, lookUp } from '../request/lookup.js'
import { denialBodyOf, denialOf, type Requirement } from '../request/requirement.js'
import type { Services } from '../request/services.js'
import type { GuardSubclasses } from './guard-subclasses.js'
import { SocketConnection } from './socket-connection.js'
import { guardRecovery, type Namespace, type RecoverableSocket, tieToSession } from './socket-recovery.js'

type Verdict = (isAdmitted: boolean, status?: number) => void

/** A namespace of socket.io, or a server of ws. A custom adapter's may be neither. */
export interface SocketServer {
  use?(middleware: (socket: object, next: (refusal?: Error) => void) => void): unknown
  handleUpgrade?: unknown
  options?: { verifyClient?: ((info: { req: IncomingMessage }, verdict?: Verdict) => unknown) | null }
}

/** What `SessionGuard` asks of a gateway as a whole, and of each of its handlers. */
export interface GatewayNeeds {
  whole: Requirement
  handlers: Requirement[]
  /** They have the last word on a client that meets none of the requirements. */
  subclasses?: GuardSubclasses
}

interface Entry {
  stored?: LoadedSession
  refusal?: { statusCode: number; message: string }
}

/**
 * Keeps from a server's broadcasts those who may send it no message, since Nest runs no guard as a client connects.
 * Gateways that share a server share its clients, so one that is open to strangers leaves the server open.
 */
export class SocketDoor {
  /** They are asked at each connection, since a global guard can be added after the server is set up. */
  readonly gateways: (() => GatewayNeeds)[] = []

  constructor(private readonly services: Services) {}

  /** Refuses a client in its handshake, before any broadcast can reach it. */
  install(server: SocketServer): void {
    if (server.handleUpgrade && server.options) return this.installOnWs(server.options)
    server.use?.((socket, next) => void this.checkSocketIo(socket).then(next, next))
    guardRecovery(server as Namespace, async (client) => {
      const { stored, refusal } = await this.judge(client)
      return refusal ? undefined : stored?.session.handle
    })
  }

  /**
   * Watches the session of a client that may never send a message. It is judged here again, since a custom adapter has
   * no handshake to refuse it in, and socket.io runs no middleware for a connection that it recovers.
   */
  async follow(client: object, request?: IncomingMessage): Promise<void> {
    const connection = SocketConnection.of(client, request)
    if (!(await this.isGuarded())) return
    const { stored, refusal } = await this.judge(client)
    if (refusal) return connection.close(refusal.statusCode >= 500)
    if (!stored) return
    connection.id ??= stored.id
    connection.closeAtEnd(this.services.watcher)
  }

  private get requirements(): Requirement[] {
    return this.gateways.map((needs) => needs()).flatMap(({ whole, handlers }) => [whole, ...handlers])
  }

  private get isOpen(): boolean {
    return this.requirements.some(({ require }) => require === 'nothing')
  }

  /** Whether any gateway is guarded as a whole, even if some of its handlers are open. */
  private async isGuarded(): Promise<boolean> {
    for (const { whole, subclasses } of this.gateways.map((needs) => needs()))
      if (whole.require !== 'nothing' && !(await subclasses?.admitEverybody())) return true
    return false
  }

  private async checkSocketIo(socket: RecoverableSocket): Promise<Error | undefined> {
    if ((this.isOpen && !socket.pid) || !(await this.isGuarded())) return undefined
    const { stored, refusal } = await this.judge(socket)
    if (stored) tieToSession(socket, stored.session.handle)
    // A client that a middleware refuses does not try again, as it should after an outage.
    if (refusal && refusal.statusCode >= 500) SocketConnection.of(socket).close(true)
    return refusal && Object.assign(new Error(refusal.message), { data: refusal })
  }

  private installOnWs(options: NonNullable<SocketServer['options']>): void {
    const { verifyClient: own } = options
    const check = async (info: { req: IncomingMessage }, verdict: Verdict): Promise<unknown> => {
      // ws makes its client only after the handshake.
      const standIn = {}
      SocketConnection.of(standIn, info.req)
      const { refusal }: Entry = this.isOpen || !(await this.isGuarded()) ? {} : await this.judge(standIn)
      if (refusal) return verdict(false, refusal.statusCode)
      // ws tells the two forms of the application's own check by their number of parameters.
      return own?.length === 2 ? own(info, verdict) : verdict(!own || Boolean(await own(info)))
    }
    options.verifyClient = (info, verdict) =>
      check(info, verdict!).catch((error: unknown) => {
        this.services.logger.error(error)
        info.req.socket.destroy()
      })
  }

  private async judge(client: object): Promise<Entry> {
    const { stored, refusal } = await this.judgeSession(
      SocketConnection.of(client).credentials(this.services.cookie),
    )
    if (!refusal || this.isOpen) return { stored }
    for (const needs of this.gateways) if (await needs().subclasses?.mayAdmit(client)) return { stored }
    return { refusal }
  }

  /** A connection is not an access. */
  private async judgeSession(credentials: unknown[]): Promise<Entry> {
    try {
      const { stored } = await lookUp(this.services, credentials, false)
      return { stored, refusal: this.refusalOf(stored?.session) }
    } catch (error) {
      const refusal = failureBodyOf(error, this.services.logger)
      if (!refusal) this.services.logger.error(error)
      return { refusal: refusal ?? INTERNAL_ERROR }
    }
  }

  /** To meet any one of the requirements is enough. */
  private refusalOf(session: Session | undefined): Entry['refusal'] {
    const refusals = this.requirements.map((requirement) => {
      const denial = denialOf({ ...session, isNew: !session }, requirement)
      return denial && denialBodyOf(denial, requirement)
    })
    return refusals.includes(undefined) ? undefined : refusals[0]
  }
}
