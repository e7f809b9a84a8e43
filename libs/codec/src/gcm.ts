// AES-256-GCM with a random nonce. The layout is permanent: nonce (12) | ciphertext | tag (16)
import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto'

const CIPHER = 'aes-256-gcm'
const NONCE_BYTES = 12
const TAG_BYTES = 16

export const GCM_OVERHEAD_BYTES = NONCE_BYTES + TAG_BYTES

export function encrypt(key: Buffer, associated: string, text: Buffer): Buffer {
  const nonce = randomBytes(NONCE_BYTES)
  const cipher = createCipheriv(CIPHER, key, nonce).setAAD(Buffer.from(associated))
  return Buffer.concat([nonce, cipher.update(text), cipher.final(), cipher.getAuthTag()])
}

/** Throws for bytes that were altered, or were encrypted with another key or other associated data. */
export function decrypt(key: Buffer, associated: string, data: Buffer): Buffer {
  const decipher = createDecipheriv(CIPHER, key, data.subarray(0, NONCE_BYTES), { authTagLength: TAG_BYTES })
  decipher.setAAD(Buffer.from(associated)).setAuthTag(data.subarray(-TAG_BYTES))
  const text = decipher.update(data.subarray(NONCE_BYTES, -TAG_BYTES))
  // This checks the tag. GCM holds no text back for it.
  decipher.final()
  return text
}
