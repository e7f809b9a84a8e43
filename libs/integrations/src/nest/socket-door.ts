import type { IncomingMessage } from 'node:http'
import type { Session } from '#contract'
import { failureBodyOf, INTERNAL_ERROR } from '../request/failures.js'
import { lookUp } from '../request/lookup.js'
import { denialBodyOf, denialOf, type Requirement } from '../request/requirement.js'
import type { Services } from '../request/services.js'
import { SocketConnection } from './socket-connection.js'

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
}

interface Entry {
  id?: string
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
    if (server.handleUpgrade && server.options) this.installOnWs(server.options)
    else server.use?.((socket, next) => this.checkSocketIo(socket, next))
  }

  /**
   * Watches the session of a client that may never send a message. It is judged here again, since a custom adapter has
   * no handshake to refuse it in, and socket.io runs no middleware for a connection that it recovers.
   */
  async follow(connection: SocketConnection): Promise<void> {
    if (this.gateways.every((needs) => needs().whole.require === 'nothing')) return
    const { id, refusal } = await this.judge(connection.credentials(this.services.cookie))
    if (refusal && !this.isOpen) return connection.close(refusal.statusCode >= 500)
    if (id === undefined) return
    connection.id ??= id
    connection.closeAtEnd(this.services.watcher)
  }

  private get requirements(): Requirement[] {
    return this.gateways.map((needs) => needs()).flatMap(({ whole, handlers }) => [whole, ...handlers])
  }

  private get isOpen(): boolean {
    return this.requirements.some(({ require }) => require === 'nothing')
  }

  private checkSocketIo(socket: object, next: (refusal?: Error) => void): void {
    if (this.isOpen) return next()
    const connection = SocketConnection.of(socket)
    void this.judge(connection.credentials(this.services.cookie)).then(({ refusal }) => {
      // A client that a middleware refuses does not try again, as it should after an outage.
      if (refusal && refusal.statusCode >= 500) connection.close(true)
      next(refusal && Object.assign(new Error(refusal.message), { data: refusal }))
    })
  }

  private installOnWs(options: NonNullable<SocketServer['options']>): void {
    const { verifyClient: own } = options
    const check = async (info: { req: IncomingMessage }, verdict: Verdict): Promise<unknown> => {
      const cookies = this.services.cookie.valuesIn(info.req.headers.cookie)
      const refusal = this.isOpen ? undefined : (await this.judge(cookies)).refusal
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

  /** A connection is not an access. */
  private async judge(credentials: unknown[]): Promise<Entry> {
    try {
      const { stored } = await lookUp(this.services, credentials, false)
      return { id: stored?.id, refusal: this.refusalOf(stored?.session) }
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
