import { createHmac } from 'node:crypto'
import { decrypt, encrypt } from '../gcm.js'
import { UnreadableValue, type ValueContext, type ValueInterceptor } from './interceptor.js'

export interface EncryptionKey {
  /** At most 64 ASCII characters. */
  name: string
  secret: Buffer
}

const CHECK_BYTES = 4

/**
 * AES-256-GCM, on bit 6. The first key writes, and any of them reads. The layout is permanent:
 *
 *     name's length (1) | key's name | key's check (4) | nonce (12) | ciphertext | tag (16)
 *
 * Each session has its own key, the HMAC-SHA-256 of its handle. That binds a value to its session, and keeps random
 * nonces far from their limit of 2^32 per key. The value's kind and name are the associated data. The check bytes let a
 * node that has a different key under the same name report a missing key, and not a corrupt value.
 */
export function encryption(keys: readonly EncryptionKey[]): ValueInterceptor {
  const ring = keys.map(({ name, secret }) => ({
    secret,
    label: Buffer.concat([
      Buffer.of(name.length),
      Buffer.from(name),
      derive(secret, 'check').subarray(0, CHECK_BYTES),
    ]),
  }))

  return {
    name: 'encryption',
    bit: 6,
    write(data, context) {
      const { label, secret } = ring[0]!
      return Buffer.concat([label, encrypt(derive(secret, context.handle), binding(context), data)])
    },
    read(data, context) {
      const nameEnd = 1 + data.readUInt8(0)
      const nonceStart = nameEnd + CHECK_BYTES
      const key = ring.find(({ label }) => label.equals(data.subarray(0, nonceStart)))
      if (!key) {
        const name = JSON.stringify(data.toString('latin1', 1, nameEnd))
        throw new UnreadableValue(`needs the encryption key ${name}, which this node lacks`, true)
      }
      return decrypt(derive(key.secret, context.handle), binding(context), data.subarray(nonceStart))
    },
  }
}

function derive(secret: Buffer, purpose: string): Buffer {
  return createHmac('sha256', secret).update(purpose).digest()
}

function binding({ kind, name }: ValueContext): string {
  return `${kind}\0${name}`
}
