import { createHmac, timingSafeEqual } from 'node:crypto'
import { isDeepStrictEqual } from 'node:util'
import { StartError } from '#settings'

/** The data that a proof signs. A proof is valid for that exact statement only. */
export type Statement = readonly [
  purpose: 'hello' | 'welcome' | 'forward',
  member: string,
  tlsSecret: string,
  nonce?: string,
]

/** The keys in `clusterKey`. Only HMAC proofs are sent, so whoever takes over a node's address learns no key. */
export class ClusterKeys {
  constructor(private keys: readonly string[]) {}

  get isSet(): boolean {
    return this.keys.length > 0
  }

  /** Signs the statement, by default with the first key. Returns undefined if there is no key. */
  prove(statement: Statement, key = this.keys[0]): string | undefined {
    return key && createHmac('sha256', key).update(JSON.stringify(statement)).digest('base64url')
  }

  /** Returns the configured key that signed the proof, or undefined if none did. */
  keyOf(statement: Statement, proof: unknown): string | undefined {
    const given = Buffer.from(typeof proof === 'string' ? proof : '')
    return this.keys.find((key) => {
      const expected = Buffer.from(this.prove(statement, key)!)
      return given.length === expected.length && timingSafeEqual(given, expected)
    })
  }

  /** Replaces the keys, and returns whether they changed. */
  reload(keys: readonly string[]): boolean {
    if (isDeepStrictEqual(keys, this.keys)) return false
    if (keys.length === 0) throw new StartError('no key would be left, which would cut this process off')
    this.keys = keys
    return true
  }
}
