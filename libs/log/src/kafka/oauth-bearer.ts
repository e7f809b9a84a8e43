import type { SaslAuthenticateArgs } from 'kafkajs'
import { within } from '#async'
import { asError } from '../checks.js'
import type { OauthBearer, OauthToken } from '../log.js'
import { Writer } from './bytes.js'

const SEPARATOR = '\x01'
/** Less than a request's deadline, so that the error blames the supplier and not the broker. */
const SUPPLY_TIMEOUT_MS = 5000
/** How long a connection waits for a new token while the old one is still good. */
const RENEWAL_WAIT_MS = 1000
/** Failing calls reconnect many times a second, and must not ask the supplier as often. */
const RETRY_MS = 1000

interface Held extends OauthToken {
  renewAt: number
}

/**
 * SASL OAUTHBEARER (RFC 7628), with one token for all of a process's connections. kafkajs has the mechanism too,
 * but takes a broker's refusal of the token for success.
 */
export class OauthAuthenticator {
  #held: Held | undefined
  #renewal: Promise<Held> | undefined
  #failure: { error: Error; at: number } | undefined

  constructor(private readonly options: OauthBearer) {}

  async authenticate(exchange: <T>(step: SaslAuthenticateArgs<T>) => Promise<T | void>): Promise<void> {
    const held = await this.#token()
    const fields = Object.entries({ auth: `Bearer ${held.token}`, ...this.options.extensions })
    const message = Buffer.from(['n,,', ...fields.map((field) => field.join('=')), '', ''].join(SEPARATOR))
    let refusal: string | void
    try {
      refusal = await exchange({
        request: { encode: () => new Writer().int32(message.length).raw(message).done() },
        // The answer is empty, or says in JSON what is wrong.
        response: { decode: (answer) => answer.subarray(4), parse: String },
      })
    } catch (error) {
      if ((error as { type?: string }).type !== 'SASL_AUTHENTICATION_FAILED') throw error
      refusal = asError(error).message
    }
    if (!refusal) return
    if (this.#held === held) this.#held = undefined
    throw this.#failed(`the broker refused the token: ${refusal.replaceAll(held.token, '<token>')}`)
  }

  async #token(): Promise<Held> {
    if (this.#held && Date.now() < this.#held.renewAt) return this.#held
    const renewal = (this.#renewal ??= this.#renew().finally(() => (this.#renewal = undefined)))
    if (this.#unexpired()) await within(RENEWAL_WAIT_MS, Promise.allSettled([renewal]))
    return this.#unexpired() ?? renewal
  }

  #unexpired(): Held | undefined {
    return Date.now() < (this.#held?.expiresAt ?? 0) ? this.#held : undefined
  }

  async #renew(): Promise<Held> {
    if (this.#failure && performance.now() - this.#failure.at < RETRY_MS) throw this.#failure.error
    let supplied: OauthToken | undefined
    try {
      supplied = await within(SUPPLY_TIMEOUT_MS, this.options.supplyToken())
    } catch (error) {
      throw this.#failed(asError(error).message)
    }
    if (!supplied) throw this.#failed(`no token was supplied in ${SUPPLY_TIMEOUT_MS} ms`)
    const now = Date.now()
    return (this.#held = { ...supplied, renewAt: (now + (supplied.expiresAt ?? now)) / 2 })
  }

  /** The error has no `cause`, since an HTTP client's error can hold the request with its secret. */
  #failed(reason: string): Error {
    const error = new Error(`SASL OAUTHBEARER failed: ${reason}`)
    this.#failure = { error, at: performance.now() }
    return error
  }
}
