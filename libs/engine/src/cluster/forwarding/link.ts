import { deferred, messageOf } from '#async'
import { Connection, type ReplyFrame } from '#client/core'
import { randomToken } from '#contract'
import type { Holder } from '../known-member.js'
import type { Connect, HolderChannel } from './channel.js'
import type { ClusterKeys } from './cluster-keys.js'
import type { Addressed, Hello, Welcome } from './messages.js'

const SILENCE_MS = 2000

/** One connection to a holder, from the handshake until it is lost. */
export class HolderLink {
  /** Resolves once the other end has proved that it is the holder. No caller's data is sent before that. */
  readonly opened: Promise<void>
  state: 'opening' | 'open' | 'lost' = 'opening'

  private readonly connection: Connection<HolderChannel>
  private tlsSecret = ''

  constructor(
    private readonly holder: Holder,
    private readonly keys: ClusterKeys,
    connect: Connect,
    onLost: (why: string) => void,
    onPong: (welcome: Partial<Welcome>) => void,
  ) {
    const ended = deferred<never>()
    this.connection = new Connection((listener) => connect(holder, listener), {
      connectTimeoutMs: SILENCE_MS,
      silenceMs: SILENCE_MS,
      ping: () =>
        void this.hello('').then(
          ({ response }) => onPong(response ?? {}),
          () => {},
        ),
      onLost: (why) => {
        this.state = 'lost'
        ended.reject(new Error(why))
        onLost(why)
      },
    })
    this.opened = Promise.race([ended.promise, this.open()])
    this.opened.catch((error: unknown) => this.lose(messageOf(error)))
  }

  /** `fields` is the text of a JSON object without its braces. Rejects if the link is lost before the reply. */
  send(fields: string): Promise<ReplyFrame> {
    const { id: to } = this.holder
    const addressed: Addressed = { to, proof: this.keys.prove(['forward', to, this.tlsSecret]) }
    return this.connection.request('sojourn.forward', `${JSON.stringify(addressed).slice(0, -1)},${fields}}`)
  }

  lose(why: string): void {
    this.connection.abandon(why)
  }

  private async open(): Promise<void> {
    this.tlsSecret = await this.connection.channel.tlsSecret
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
    return this.connection.request('sojourn.forward', JSON.stringify(hello))
  }
}
