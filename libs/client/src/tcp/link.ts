import { InFlight } from '#async'
import { NodeConnection, type ReplyFrame, type Target } from './connection.js'
import type { Pong } from '#contract'
import type { ClientCall, Lane } from './call.js'
import type { ClientSettings } from './options.js'

export interface LinkListener {
  answered(link: Link, calls: ClientCall[], reply: ReplyFrame): void
  /** Called when the connection is lost, with the calls that were sent and not answered. */
  lost(link: Link, calls: ClientCall[]): void
  /** Called when a link may be able to take calls that it could not take before. */
  changed(): void
}

/** Receives what a link learns about the cluster. */
interface Observer {
  /** Called when the link's node reports a different member id than before. */
  identified(): void
  routed(link: Link, routes: unknown): void
}

/** In-flight limits for each lane. Nest stops reading a connection, pings included, at 1,000 unanswered messages. */
const WINDOW = { messages: 240, calls: 2048 }
/** How long a node that refused a call is avoided, and how often one that is not ready is pinged. */
const AVOID_MS = 500
/** How often a ready node is pinged while in use, to notice that its cluster has been divided into shares. */
const RECHECK_MS = 5000
/** The longest wait between attempts to reach a node that the client can do without. */
const SPARE_BACK_OFF_MS = 10_000
const PING = 'ping'
const ROUTES = 'routes'

const emptyLoad = (): Record<Lane, { messages: number; calls: number }> => ({
  read: { messages: 0, calls: 0 },
  write: { messages: 0, calls: 0 },
  query: { messages: 0, calls: 0 },
  poll: { messages: 0, calls: 0 },
})

/**
 * What the client knows of one node: its connection, its health, and the calls that it has yet to answer.
 * A connection counts as open once it has answered a ping, since the kernel accepts for a frozen process too.
 */
export class Link {
  readonly name: string
  state: 'closed' | 'connecting' | 'open' = 'closed'
  /** Whether the node reported itself ready at the last ping. */
  ready = false
  /** Why the last connection ended. */
  problem = 'still connecting'
  load = emptyLoad()
  /** The node's id, which it gives only in a cluster with shares. */
  member?: string
  /** True if the client can do without this link, which may never connect. It then reconnects less often. */
  spare = false

  private connection?: NodeConnection
  private readonly messages = new InFlight<string, ClientCall[]>()
  private readonly dataStart: string
  private lastId = 0
  private failures = 0
  private connectAt = 0
  private spareConnectAt = 0
  private isRetired = false
  private avoidedUntil = 0
  private waitingSince = 0
  private pingedAt = 0
  private awaitingPong = false

  constructor(
    readonly target: Target,
    private readonly settings: ClientSettings,
    private readonly listener: LinkListener,
    private readonly observer: Observer,
  ) {
    this.name = `${target.member === undefined ? target.trustedName : target.host}:${target.port}`
    this.member = target.member
    this.dataStart = JSON.stringify({ apiKey: settings.apiKey, calls: [] }).slice(0, -2)
  }

  /** Lower is better. A link on its first attempt to connect is preferred to a node that is not ready. */
  rank(now: number): number {
    if (this.state !== 'open') return this.failures === 0 ? 2 : 4
    if (!this.ready) return 3
    return now < this.avoidedUntil ? 1 : 0
  }

  hasRoom(lane: Lane): boolean {
    const { messages, calls } = this.load[lane]
    return this.state === 'open' && messages < WINDOW.messages && calls < WINDOW.calls
  }

  send(lane: Lane, calls: ClientCall[], now: number): void {
    const id = String(++this.lastId)
    if (this.messages.size === 0) this.waitingSince = now
    this.messages.set(id, calls)
    this.load[lane].messages++
    this.load[lane].calls += calls.length
    const bare = lane === 'write' ? calls.flatMap((call, index) => (call.isBare ? index : [])) : []
    const data = `${this.dataStart}${calls.map((call) => call.encode(now)).join()}]}`
    this.connection!.send(id, 'batch', data, bare.length > 0 ? `,"bare":[${bare.join()}]` : '')
  }

  /** The node refused a call: prefer the others for a moment, and ask whether it is still ready. */
  avoid(now: number): void {
    this.avoidedUntil = now + AVOID_MS
    this.ping(now)
  }

  /** Connects, pings or drops the connection as needed. Returns when to call it again. Not called while idle. */
  maintain(now: number): number {
    if (this.state === 'closed') {
      if (this.isRetired) return Infinity
      const connectAt = this.spare ? this.spareConnectAt : this.connectAt
      if (now < connectAt) return connectAt
      this.connect(now)
    }
    if (this.state === 'connecting') {
      const { connectTimeoutMs } = this.settings
      if (now < this.pingedAt + connectTimeoutMs) return this.pingedAt + connectTimeoutMs
      return this.abandon(`it did not answer within ${connectTimeoutMs} ms of connecting`)
    }
    if (this.isRetired && this.messages.size === 0) this.close()
    else if (now >= this.pingedAt + (this.ready ? RECHECK_MS : AVOID_MS)) this.ping(now)
    return this.messages.size > 0 ? this.checkSilence(now) : Infinity
  }

  askForRoutes(): void {
    this.connection!.send(ROUTES, 'routes', JSON.stringify({ apiKey: this.settings.apiKey }))
  }

  /** Stops taking calls, and closes once the calls in flight are answered. */
  retire(): void {
    this.isRetired = true
    this.ready = false
    if (this.messages.size === 0) this.close()
  }

  close(): void {
    this.connection?.close()
    this.state = 'closed'
  }

  /** A slow call is no sign of a dead node, so only an unanswered ping counts as silence. */
  private checkSilence(now: number): number {
    const { silenceMs } = this.settings
    const quietSince = Math.max(this.connection!.receivedAt, this.waitingSince)
    if (!this.awaitingPong && now < quietSince + silenceMs / 3) return quietSince + silenceMs / 3
    this.ping(now)
    const limit = Math.max(quietSince + silenceMs / 3, this.pingedAt) + (silenceMs * 2) / 3
    return now < limit ? Math.min(limit, now + silenceMs / 3) : this.abandon('it went silent')
  }

  private connect(now: number): void {
    this.state = 'connecting'
    this.connection = new NodeConnection(this.target, this.settings.tls, {
      replied: (reply) => (reply.id === PING ? this.ponged(reply) : this.replied(reply)),
      lost: (why) => this.lost(why),
    })
    this.ping(now)
  }

  private ping(now: number): void {
    if (this.awaitingPong) return
    this.awaitingPong = true
    this.pingedAt = now
    this.connection!.send(PING, 'ping', '{}')
  }

  private ponged({ response, err }: ReplyFrame): void {
    if (err !== undefined && this.state !== 'open') {
      return void this.abandon(err?.message ?? 'it is not a Sojourn node')
    }
    if (response === undefined && err === undefined) return
    const { ready, member } = (response ?? {}) as Partial<Pong>
    const isFirst = this.state !== 'open'
    // From this client's network, an advertised address may lead to another machine, which must not get the API key.
    if (isFirst && this.target.member !== undefined && member !== this.target.member)
      return void this.abandon('it is not the node that advertised this address')
    this.awaitingPong = false
    this.state = 'open'
    this.failures = 0
    this.ready = ready === true && !this.isRetired
    if (member !== this.member && (isFirst || member !== undefined)) {
      this.member = member
      this.observer.identified()
    }
    this.listener.changed()
  }

  private replied(reply: ReplyFrame): void {
    if (reply.id === ROUTES) return this.observer.routed(this, reply.response)
    const calls = this.messages.take(reply.id)
    if (!calls) return
    const load = this.load[calls[0]!.traits.lane]
    load.messages--
    load.calls -= calls.length
    this.listener.answered(this, calls, reply)
  }

  private abandon(why: string): number {
    this.connection!.abandon()
    this.lost(why)
    return this.connectAt
  }

  private lost(why: string): void {
    const calls = this.messages.takeAll().flat()
    this.load = emptyLoad()
    this.state = 'closed'
    this.ready = this.awaitingPong = false
    this.problem = why
    this.spareConnectAt = performance.now() + backOffMs(this.failures, SPARE_BACK_OFF_MS)
    this.connectAt = performance.now() + backOffMs(this.failures++)
    this.listener.lost(this, calls)
  }
}

/** Doubles from 20 ms up to `longestMs`, with jitter so that clients do not all retry at once. */
export function backOffMs(failures: number, longestMs = 500): number {
  return Math.min(20 * 2 ** failures, longestMs) * (0.5 + Math.random() / 2)
}
