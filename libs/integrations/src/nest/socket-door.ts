import type { IncomingMessage } from 'node:http'
import { failureBodyOf, INTERNAL_ERROR } from '../request/failures.js'
import { type LoadedSession, lookUp } from '../request/lookup.js'
import type { Services } from '../request/services.js'
import { DoorRules, type GatewayNeeds, type Refusal } from './door-rules.js'
import { logger } from './exceptions.js'
import { SocketConnection } from './socket-connection.js'
import { guardRecovery, type Namespace, type RecoverableSocket, tieToSession } from './socket-recovery.js'

type Verdict = (isAdmitted: boolean, status?: number) => void

/** A namespace of socket.io, or a server of ws. A custom adapter's may be neither. */
export interface SocketServer {
  use?(middleware: (socket: object, next: (refusal?: Error) => void) => void): unknown
  handleUpgrade?: unknown
  options?: { verifyClient?: ((info: { req: IncomingMessage }, verdict?: Verdict) => unknown) | null }
}

interface Entry {
  stored?: LoadedSession
  refusal?: Refusal
}

const FORBIDDEN: Refusal = { statusCode: 403, message: 'Forbidden' }

/** Keeps from a server's broadcasts those whom its guards would refuse, since Nest runs no guard as a client connects. */
export class SocketDoor {
  /** They are asked at each connection, since a global guard can be added after the server is set up. */
  readonly gateways: ((client?: object) => Promise<GatewayNeeds>)[] = []

  private readonly warnedOf = new Set<string>()

  constructor(private readonly services: Services) {}

  /** Refuses a client in its handshake, before any broadcast can reach it. */
  install(server: SocketServer): void {
    if (server.handleUpgrade && server.options) return this.installOnWs(server.options)
    server.use?.((socket, next) => void this.checkSocketIo(socket).then(next, next))
    guardRecovery(server as Namespace, async (client) => {
      const { stored, refusal } = await this.judge(client, await this.rulesFor(client))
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
    const { stored, refusal } = await this.judge(client, await this.rulesFor(client))
    if (refusal) return connection.close(refusal.statusCode >= 500)
    if (!stored) return
    connection.id ??= stored.id
    connection.closeAtEnd(this.services.watcher)
  }

  /** Warns at the start, if it is already certain that strangers will be refused. */
  async warnEarly(): Promise<void> {
    const rules = await this.rulesFor()
    if (rules.areFixed) this.warnOnce(rules.surprises())
  }

  private async rulesFor(client?: object): Promise<DoorRules> {
    return new DoorRules(await Promise.all(this.gateways.map((needs) => needs(client))))
  }

  /** Asked for a blank client, since a request-scoped guard may admit the one that it was made for by its login. */
  private async isGuarded(): Promise<boolean> {
    return (await this.rulesFor({})).isGuarded()
  }

  private async checkSocketIo(socket: RecoverableSocket): Promise<Error | undefined> {
    const rules = await this.rulesFor(socket)
    if ((rules.isOpen && !socket.pid) || !(await this.isGuarded())) return undefined
    const { stored, refusal } = await this.judge(socket, rules)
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
      const rules = await this.rulesFor(standIn)
      const { refusal }: Entry =
        rules.isOpen || !(await this.isGuarded()) ? {} : await this.judge(standIn, rules)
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

  private async judge(client: object, rules: DoorRules): Promise<Entry> {
    const { stored, refusal } = await this.judgeSession(client, rules)
    const opinion = rules.isOpen ? 'admit' : await rules.askSubclasses(client)
    if (opinion === 'admit') return { stored }
    if (!refusal && opinion === 'doubt') return { stored }
    this.warnOnce(refusal ? rules.surprises() : rules.refusalsOfLogin())
    return { refusal: refusal ?? FORBIDDEN }
  }

  /** A connection is not an access. */
  private async judgeSession(client: object, rules: DoorRules): Promise<Entry> {
    const credentials = SocketConnection.of(client).credentials(this.services.cookie)
    try {
      const { stored } = await lookUp(this.services, credentials, false)
      return { stored, refusal: rules.refusalOf(stored?.session) }
    } catch (error) {
      const refusal = failureBodyOf(error, this.services.logger)
      if (!refusal) this.services.logger.error(error)
      return { refusal: refusal ?? INTERNAL_ERROR }
    }
  }

  private warnOnce(warnings: [topic: string, advice: string][]): void {
    for (const [topic, advice] of warnings) {
      if (!this.warnedOf.has(topic)) logger.warn(advice)
      this.warnedOf.add(topic)
    }
  }
}
