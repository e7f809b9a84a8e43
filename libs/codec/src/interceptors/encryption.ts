import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto'
import { UnreadableValue, type ValueContext, type ValueInterceptor } from './interceptor.js'

export interface EncryptionKey {
  /** At most 64 ASCII characters. */
  name: string
  secret: Buffer
}

const CIPHER = 'aes-256-gcm'
const CHECK_BYTES = 4
const NONCE_BYTES = 12
const TAG_BYTES = 16

/**
 * AES-256-GCM, on bit 6. The first key writes, and any of them reads. The layout is permanent:
 *
 *     name's length (1) | key's name | key's check (4) | nonce (12) | ciphertext | tag (16)
 *
 * Each session has a key of its own, the HMAC-SHA-256 of its handle. That binds a value to its session, and
 * keeps random nonces far from their limit of 2^32 a key. The value's kind and name are the associated data.
 * The check tells a node that has other bytes under the same name that it lacks the key.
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
      const nonce = randomBytes(NONCE_BYTES)
      const cipher = createCipheriv(CIPHER, derive(secret, context.handle), nonce).setAAD(binding(context))
      return Buffer.concat([label, nonce, cipher.update(data), cipher.final(), cipher.getAuthTag()])
    },
    read(data, context) {
      const nameEnd = 1 + data.readUInt8(0)
      const nonceStart = nameEnd + CHECK_BYTES
      const key = ring.find(({ label }) => label.equals(data.subarray(0, nonceStart)))
      if (!key) {
        const name = JSON.stringify(data.toString('latin1', 1, nameEnd))
        throw new UnreadableValue(`needs the encryption key ${name}, which this node lacks`, true)
      }
      const nonce = data.subarray(nonceStart, nonceStart + NONCE_BYTES)
      const decipher = createDecipheriv(CIPHER, derive(key.secret, context.handle), nonce, {
        authTagLength: TAG_BYTES,
      })
      decipher.setAAD(binding(context)).setAuthTag(data.subarray(-TAG_BYTES))
      return Buffer.concat([
        decipher.update(data.subarray(nonceStart + NONCE_BYTES, -TAG_BYTES)),
        decipher.final(),
      ])
    },
  }
}

function derive(secret: Buffer, purpose: string): Buffer {
  return createHmac('sha256', secret).update(purpose).digest()
}

function binding({ kind, name }: ValueContext): Buffer {
  return Buffer.from(`${kind}\0${name}`)
}
