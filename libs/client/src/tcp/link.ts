import { backOffMs } from '#async'
import type { Lane, Pong } from '#contract'
import type { ClientCall } from './call.js'
import { SocketChannel, type ReplyFrame, type Target } from './channel.js'
import { Connection } from './connection.js'
import type { ClientSettings } from './options.js'

export interface LinkListener {
  answered(link: Link, calls: ClientCall[], reply: ReplyFrame): void
  /** Called when the connection is lost, with the calls that were sent and not answered. */
  lost(link: Link, calls: ClientCall[]): void
  /** Called when a link may be able to take calls that it could not take before. */
  changed(): void
  /** Called when the link's node says something new of itself. */
  identified(): void
  /** Whether some other node is ready, and not stalled. */
  hasBetter(link: Link): boolean
}

/** In-flight limits for each lane. Nest stops reading a connection, pings included, at 1,000 unanswered messages. */
const WINDOW = { messages: 240, calls: 2048 }
/** How long a node that refused a call is avoided, and how often one that is not ready is pinged. */
const AVOID_MS = 500
/** How often a ready node is pinged while in use, to notice that it has stalled, or that its cluster has shares. */
const RECHECK_MS = 1000
/** The longest wait between attempts to reach a node that the client can do without. */
const SPARE_BACK_OFF_MS = 10_000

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
  readonly load = emptyLoad()
  /** What the node said at the last ping. */
  member?: string
  hasShares = false
  isStalled = false
  /** True if the client can do without this link, which may never connect. It then reconnects less often. */
  spare = false

  private connection?: Connection<SocketChannel>
  private readonly dataStart: string
  private messages = 0
  private failures = 0
  private connectAt = 0
  private spareConnectAt = 0
  private isRetired = false
  private avoidedUntil = 0
  private pingedAt = 0
  private awaitingPong = false

  constructor(
    readonly target: Target,
    private readonly settings: ClientSettings,
    private readonly listener: LinkListener,
  ) {
    this.name = `${target.member === undefined ? target.trustedName : target.host}:${target.port}`
    this.member = target.member
    this.dataStart = JSON.stringify({ apiKey: settings.apiKey, calls: [] }).slice(0, -2)
  }

  /** Lower is better. A link on its first attempt to connect is preferred to a node that is not ready. */
  rank(now: number): number {
    if (this.state !== 'open') return this.failures === 0 ? 2 : 4
    if (!this.ready) return 3
    return this.isStalled || now < this.avoidedUntil ? 1 : 0
  }

  hasRoom(lane: Lane): boolean {
    const { messages, calls } = this.load[lane]
    return this.state === 'open' && messages < WINDOW.messages && calls < WINDOW.calls
  }

  async send(lane: Lane, calls: ClientCall[], now: number): Promise<void> {
    const data = `${this.dataStart}${calls.map((call) => call.encode(now)).join()}]}`
    this.count(lane, calls, 1)
    const reply = await this.connection!.request('sojourn.batch', data).catch(() => undefined)
    this.count(lane, calls, -1)
    if (reply) this.listener.answered(this, calls, reply)
    else this.listener.lost(this, calls)
  }

  /** The node refused a call: prefer the others for a moment, and ask whether it is still ready. */
  avoid(now: number): void {
    this.avoidedUntil = now + AVOID_MS
    this.ping(now)
  }

  /** Connects or pings if that is due. Returns when to call it again. Not called while the client is idle. */
  maintain(now: number): number {
    if (this.isRetired) {
      if (this.messages === 0) this.close()
    } else if (this.state === 'closed') {
      const connectAt = this.spare ? this.spareConnectAt : this.connectAt
      if (now < connectAt) return connectAt
      this.connect(now)
    } else if (now >= this.pingedAt + (this.ready ? RECHECK_MS : AVOID_MS)) this.ping(now)
    return Infinity
  }

  async askForRoutes(): Promise<unknown> {
    const data = JSON.stringify({ apiKey: this.settings.apiKey })
    return (await this.connection!.request('sojourn.routes', data).catch(() => undefined))?.response
  }

  /** Stops taking calls, and closes once the calls in flight are answered. */
  retire(): void {
    this.isRetired = true
    this.ready = false
    if (this.messages === 0) this.close()
  }

  close(): void {
    this.isRetired = true
    this.connection?.channel.close()
    this.connection?.abandon('the client has closed the connection')
  }

  private count(lane: Lane, calls: ClientCall[], by: 1 | -1): void {
    this.messages += by
    this.load[lane].messages += by
    this.load[lane].calls += by * calls.length
  }

  private connect(now: number): void {
    const { tls, connectTimeoutMs, silenceMs } = this.settings
    this.state = 'connecting'
    this.connection = new Connection((listener) => new SocketChannel(this.target, tls, listener), {
      connectTimeoutMs,
      silenceMs,
      ping: () => this.ping(performance.now()),
      onLost: (why) => this.lost(why),
    })
    this.ping(now)
  }

  private ping(now: number): void {
    if (this.awaitingPong || this.state === 'closed') return
    this.awaitingPong = true
    this.pingedAt = now
    this.connection!.request('sojourn.ping', '{}').then(
      (reply) => this.ponged(reply),
      () => {},
    )
  }

  private ponged({ response, err }: ReplyFrame): void {
    if (this.state === 'closed') return
    const { ready, member, hasShares = false, isStalled = false } = (response ?? {}) as Partial<Pong>
    const isFirst = this.state !== 'open'
    if (isFirst && !response) return this.connection!.abandon(err?.message ?? 'it is not a Sojourn node')
    // From this client's network, an advertised address may lead to another machine, which must not get the API key.
    if (isFirst && this.target.member !== undefined && member !== this.target.member)
      return this.connection!.abandon('it is not the node that advertised this address')
    this.awaitingPong = false
    this.state = 'open'
    this.failures = 0
    this.ready = ready === true && !this.isRetired
    if (response && (member !== this.member || hasShares !== this.hasShares)) {
      Object.assign(this, { member, hasShares })
      this.listener.identified()
    }
    const hasJustStalled = isStalled && !this.isStalled && !isFirst
    this.isStalled = isStalled
    // The calls that are waiting there would use up their time.
    if (hasJustStalled && this.listener.hasBetter(this))
      this.connection!.abandon('the log does not answer it')
    this.listener.changed()
  }

  private lost(why: string): void {
    this.state = 'closed'
    this.ready = this.awaitingPong = false
    this.problem = why
    this.spareConnectAt = performance.now() + pauseAfter(++this.failures, SPARE_BACK_OFF_MS)
    this.connectAt = performance.now() + pauseAfter(this.failures)
    this.listener.changed()
  }
}

/** A pause with jitter, so that clients do not all retry at once. */
export function pauseAfter(failures: number, longestMs = 500): number {
  return backOffMs(failures, 20, longestMs) * (0.5 + Math.random() / 2)
}
