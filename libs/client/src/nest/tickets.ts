import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto'

/** No id has this prefix: `sj.` is reserved for renewed ids, in which a handle follows it. */
const PREFIX = 'sj.t1.'
const SALT_BYTES = 16
const EXPIRY_BYTES = 8
const TAG_BYTES = 16
const LONGEST_TICKET = 2048
const SHORTEST_SECRET = 16
/** Each ticket has its own derived key, so the nonce can be constant and a secret can seal any number of tickets. */
const NONCE = Buffer.alloc(12)

export function isTicket(text: string): boolean {
  return text.startsWith(PREFIX)
}

/**
 * Seals a session id with an expiry, by AES-256-GCM. Tickets wait in brokers while services are upgraded, so
 * this format is permanent: the prefix, then in base64url a salt, the encrypted expiry and id, and the tag.
 */
export class Tickets {
  readonly #secrets: string[]
  readonly #ttlSeconds: number

  constructor(secret: string | string[] | undefined, ttlSeconds = 900) {
    this.#secrets = secret === undefined ? [] : [secret].flat()
    this.#ttlSeconds = checkedTtl(ttlSeconds)
    const weak = this.#secrets.some((each) => typeof each !== 'string' || each.length < SHORTEST_SECRET)
    if (weak || (secret !== undefined && this.#secrets.length === 0)) {
      throw new TypeError(
        `SojournModule option "ticketSecret" takes one or more strings of at least ${SHORTEST_SECRET} characters`,
      )
    }
  }

  seal(id: string, ttlSeconds = this.#ttlSeconds): string {
    const [secret] = this.#secrets
    if (!secret) throw new TypeError('A ticket needs the SojournModule option "ticketSecret"')
    const salt = randomBytes(SALT_BYTES)
    const expiry = Buffer.alloc(EXPIRY_BYTES)
    expiry.writeDoubleBE(Date.now() + checkedTtl(ttlSeconds) * 1000)
    const cipher = createCipheriv('aes-256-gcm', keyFor(secret, salt), NONCE)
    const parts = [salt, cipher.update(expiry), cipher.update(id), cipher.final(), cipher.getAuthTag()]
    return PREFIX + Buffer.concat(parts).toString('base64url')
  }

  /** The id, or undefined if the ticket has expired, was altered, or was sealed with none of the secrets. */
  open(ticket: string): string | undefined {
    if (ticket.length > LONGEST_TICKET) return undefined
    const bytes = Buffer.from(ticket.slice(PREFIX.length), 'base64url')
    // Rejects text that is not canonical base64url, since the decoder silently skips invalid characters.
    if (PREFIX + bytes.toString('base64url') !== ticket) return undefined
    if (bytes.length <= SALT_BYTES + EXPIRY_BYTES + TAG_BYTES) return undefined
    for (const secret of this.#secrets) {
      const plain = decrypt(secret, bytes)
      if (plain) return Date.now() < plain.readDoubleBE() ? plain.toString('utf8', EXPIRY_BYTES) : undefined
    }
    return undefined
  }
}

function keyFor(secret: string, salt: Buffer): Buffer {
  return createHmac('sha256', secret).update(PREFIX).update(salt).digest()
}

function decrypt(secret: string, bytes: Buffer): Buffer | undefined {
  const decipher = createDecipheriv('aes-256-gcm', keyFor(secret, bytes.subarray(0, SALT_BYTES)), NONCE)
  decipher.setAuthTag(bytes.subarray(-TAG_BYTES))
  try {
    return Buffer.concat([decipher.update(bytes.subarray(SALT_BYTES, -TAG_BYTES)), decipher.final()])
  } catch {
    return undefined
  }
}

function checkedTtl(seconds: number): number {
  if (Number.isFinite(seconds) && seconds > 0) return seconds
  throw new TypeError(`A ticket's lifetime must be a positive number of seconds, not ${String(seconds)}`)
}
