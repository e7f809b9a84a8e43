import { deferred, messageOf, type Deferred } from '#async'
import type { ReplyFrame } from '#client/core'
import { randomToken } from '#contract'
import type { Holder } from '../membership.js'
import type { Channel, Connect } from './channel.js'
import type { ClusterKeys } from './cluster-keys.js'
import type { Addressed, Hello, Welcome } from './messages.js'

/** Timeouts count ticks, not elapsed time, so that a pause of this process is not blamed on the holder. */
const TICK_MS = 250
const PING_AT_TICK = 2
const LOST_AT_TICK = 8

/** One connection to a holder, from the handshake until it is lost. */
export class HolderLink {
  /** Resolves once the other end has proved that it is the holder. No caller's data is sent before that. */
  readonly opened: Promise<void>
  state: 'opening' | 'open' | 'lost' = 'opening'

  private readonly channel: Channel
  private readonly unanswered = new Map<string, Deferred<ReplyFrame>>()
  private readonly ended = deferred<never>()
  private readonly timer = setInterval(() => this.tick(), TICK_MS).unref()
  private tlsSecret = ''
  private lastId = 0
  private silentTicks = 0

  constructor(
    private readonly holder: Holder,
    private readonly keys: ClusterKeys,
    connect: Connect,
    private readonly onLost: (why: string) => void,
  ) {
    try {
      this.channel = connect(holder, { replied: (reply) => this.heard(reply), lost: (why) => this.lose(why) })
    } catch (error) {
      clearInterval(this.timer)
      throw error
    }
    this.opened = Promise.race([this.ended.promise, this.open()])
    this.opened.catch((error: unknown) => this.lose(messageOf(error)))
  }

  /** `fields` is the text of a JSON object without its braces. Rejects if the link is lost before the reply. */
  send(fields: string): Promise<ReplyFrame> {
    const { id: to } = this.holder
    const addressed: Addressed = { to, proof: this.keys.prove(['forward', to, this.tlsSecret]) }
    return this.request(`${JSON.stringify(addressed).slice(0, -1)},${fields}}`)
  }

  lose(why: string): void {
    if (this.state === 'lost') return
    this.state = 'lost'
    clearInterval(this.timer)
    this.channel.abandon()
    const error = new Error(why)
    this.ended.reject(error)
    for (const { reject } of this.unanswered.values()) reject(error)
    this.onLost(why)
  }

  private async open(): Promise<void> {
    this.tlsSecret = await this.channel.tlsSecret
    const nonce = randomToken(16)
    const { response, err } = await this.hello(nonce)
    if (err) throw new Error(err.message ?? 'it is not a Sojourn node')
    const { proof } = (response ?? {}) as Welcome
    if (this.keys.isSet && !this.keys.keyOf(['welcome', this.holder.id, this.tlsSecret, nonce], proof))
      throw new Error('it does not have the clusterKey of this process')
    if (this.state === 'opening') this.state = 'open'
  }

  private hello(nonce: string): Promise<ReplyFrame> {
    const { id: to } = this.holder
    const hello: Hello = { to, nonce, proof: this.keys.prove(['hello', to, this.tlsSecret, nonce]) }
    return this.request(JSON.stringify(hello))
  }

  private request(json: string): Promise<ReplyFrame> {
    if (this.state === 'lost') return this.ended.promise
    const reply = deferred<ReplyFrame>()
    const id = String(++this.lastId)
    this.unanswered.set(id, reply)
    this.channel.send(id, json)
    return reply.promise
  }

  private heard(reply: ReplyFrame): void {
    this.silentTicks = 0
    this.unanswered.get(reply.id)?.resolve(reply)
    this.unanswered.delete(reply.id)
  }

  /** A slow call is no sign of a dead node, so only an unanswered ping ends the link. */
  private tick(): void {
    if (this.state === 'open' && this.unanswered.size === 0) return
    this.silentTicks++
    if (this.silentTicks === PING_AT_TICK && this.state === 'open') this.hello('').catch(() => {})
    if (this.silentTicks === LOST_AT_TICK) this.lose('it does not answer')
  }
}
