import { deferred, ShortLivedMap, type Deferred } from '#async'
import type { Channel, ChannelListener, ReplyFrame } from './channel.js'

/** Silence is counted in ticks and not in time, so that a pause of this process is not blamed on the node. */
const TICKS = 12
const PING_AT_TICK = 4

export interface ConnectionOptions {
  /** How long the node has for its first reply, and from then on for any sign of life while a request is open. */
  connectTimeoutMs: number
  silenceMs: number
  /** Sends a request that a sound node answers at once. */
  ping(): void
  /** Called once, before the open requests are rejected. */
  onLost(why: string): void
}

/**
 * Requests to one node and their replies, for a client and for a node that forwards. A slow call is no sign of a dead
 * node, so the connection pings a node that has gone quiet, and gives up only if that gets no answer either. It does not
 * reconnect, and never keeps the process alive.
 */
export class Connection<C extends Channel = Channel> {
  readonly channel: C

  private readonly unanswered = new ShortLivedMap<string, Deferred<ReplyFrame>>()
  private lastId = 0
  private hasReplied = false
  private silentTicks = 0
  private timer?: NodeJS.Timeout
  private lost?: Error

  constructor(
    open: (listener: ChannelListener) => C,
    private readonly options: ConnectionOptions,
  ) {
    this.channel = open({
      heard: () => (this.silentTicks = 0),
      replied: (reply) => this.replied(reply),
      lost: (why) => this.abandon(why),
    })
    this.watch()
  }

  /** Rejects if the connection is lost before the reply. */
  request(pattern: string, data: string): Promise<ReplyFrame> {
    if (this.lost) return Promise.reject(this.lost)
    const id = String(++this.lastId)
    const reply = deferred<ReplyFrame>()
    this.unanswered.set(id, reply)
    this.channel.send(id, pattern, data)
    if (!this.timer) this.watch()
    return reply.promise
  }

  abandon(why: string): void {
    if (this.lost) return
    this.lost = new Error(why)
    clearInterval(this.timer)
    this.channel.abandon()
    this.options.onLost(why)
    for (const [, { reject }] of this.unanswered) reject(this.lost)
  }

  private replied(reply: ReplyFrame): void {
    this.silentTicks = 0
    this.unanswered.get(reply.id)?.resolve(reply)
    this.unanswered.delete(reply.id)
    if (this.hasReplied) return
    this.hasReplied = true
    this.watch()
  }

  private watch(): void {
    const { connectTimeoutMs, silenceMs } = this.options
    clearInterval(this.timer)
    this.timer = setInterval(
      () => this.tick(),
      (this.hasReplied ? silenceMs : connectTimeoutMs) / TICKS,
    ).unref()
  }

  private tick(): void {
    if (this.hasReplied && this.unanswered.size === 0) {
      clearInterval(this.timer)
      this.timer = undefined
      return
    }
    if (++this.silentTicks === PING_AT_TICK && this.hasReplied) this.options.ping()
    if (this.silentTicks <= TICKS) return
    const { connectTimeoutMs } = this.options
    this.abandon(
      this.hasReplied ? 'it went silent' : `it did not answer within ${connectTimeoutMs} ms of connecting`,
    )
  }
}
