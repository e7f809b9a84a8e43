import { createCipheriv, createDecipheriv, createHash, createHmac, randomBytes } from 'node:crypto'

/** No id has such a prefix: `sj.` is reserved for renewed ids, in which a handle follows it. */
const PREFIX = /^sj\.t\d{1,3}\./
const NEWEST = 'sj.t2.'
const SALT_BYTES = 16
const TAG_BYTES = 16
const LONGEST_TICKET = 4096
const SHORTEST_SECRET = 16
/** Each ticket has its own derived key, so the nonce can be constant and a secret can seal any number of tickets. */
const NONCE = Buffer.alloc(12)

/** What a ticket holds. Times are in milliseconds, by the sender's clock. Format 1 has only the first two fields. */
export interface Ticket {
  id: string
  expiresAt: number
  madeAt?: number
  /** The version of the session that the sender had. */
  version?: number
  /** A digest of the principal that the session had. It is no name, since an erasure cannot reach a ticket. */
  user?: string
}

/** The session as the sender of a ticket knows it. */
export interface TicketOrigin {
  principal: string | null
  version?: number
  /** Default: now. */
  madeAt?: number
}

/** Why a ticket could not be read. An altered ticket cannot be told from one of an unknown secret. */
export type TicketFault = 'noSecret' | 'unknownSecret' | 'unknownFormat'

/** Decodes the decrypted bytes, by prefix. Tickets wait in brokers while services are upgraded, so each is permanent. */
const FORMATS: Record<string, (plain: Buffer) => Ticket> = {
  'sj.t1.': (plain) => ({ expiresAt: plain.readDoubleBE(), id: plain.toString('utf8', 8) }),
  'sj.t2.': (plain) => JSON.parse(plain.toString()) as Ticket,
}

export function isTicket(text: string): boolean {
  return PREFIX.test(text)
}

/** Whether the ticket is known to have been made while the session had another principal than this one. */
export function isForAnotherUser(
  { id, user }: Pick<Ticket, 'id' | 'user'>,
  principal: string | null,
): boolean {
  return user !== undefined && user !== digestOf(id, principal)
}

/** Seals and opens tickets by AES-256-GCM: a prefix, then in base64url a salt, the encrypted content, and the tag. */
export class Tickets {
  readonly ttlSeconds: number
  readonly #secrets: string[]

  constructor(secret: string | string[] | undefined, ttlSeconds = 900) {
    this.#secrets = secret === undefined ? [] : [secret].flat()
    this.ttlSeconds = checkedTtl(ttlSeconds)
    const weak = this.#secrets.some((each) => typeof each !== 'string' || each.length < SHORTEST_SECRET)
    if (weak || (secret !== undefined && this.#secrets.length === 0)) {
      throw new TypeError(
        `The option "ticketSecret" takes one or more strings of at least ${SHORTEST_SECRET} characters`,
      )
    }
  }

  seal(id: string, ttlSeconds = this.ttlSeconds, origin?: TicketOrigin): string {
    const [secret] = this.#secrets
    if (!secret) throw new TypeError('A ticket needs the option "ticketSecret"')
    const now = Date.now()
    const ticket: Ticket = {
      id,
      expiresAt: Math.min(now + checkedTtl(ttlSeconds) * 1000, Number.MAX_SAFE_INTEGER),
      madeAt: origin?.madeAt ?? now,
      version: origin?.version,
      user: origin && digestOf(id, origin.principal),
    }
    const salt = randomBytes(SALT_BYTES)
    const cipher = createCipheriv('aes-256-gcm', keyFor(secret, NEWEST, salt), NONCE)
    const parts = [salt, cipher.update(JSON.stringify(ticket)), cipher.final(), cipher.getAuthTag()]
    return NEWEST + Buffer.concat(parts).toString('base64url')
  }

  /** The content of a genuine ticket, whether or not it has expired. */
  read(text: string): Ticket | TicketFault {
    if (this.#secrets.length === 0) return 'noSecret'
    const prefix = PREFIX.exec(text)?.[0] ?? ''
    const decode = FORMATS[prefix]
    if (!decode || text.length > LONGEST_TICKET) return 'unknownFormat'
    const bytes = Buffer.from(text.slice(prefix.length), 'base64url')
    // Rejects text that is not canonical base64url, since the decoder silently skips invalid characters.
    if (prefix + bytes.toString('base64url') !== text) return 'unknownFormat'
    if (bytes.length <= SALT_BYTES + TAG_BYTES) return 'unknownFormat'
    for (const secret of this.#secrets) {
      const plain = decrypt(secret, prefix, bytes)
      if (plain) return decode(plain)
    }
    return 'unknownSecret'
  }

  /** The content, or undefined if the ticket has expired, was altered, or was sealed with none of the secrets. */
  valid(text: string): Ticket | undefined {
    const ticket = this.read(text)
    return typeof ticket === 'object' && Date.now() < ticket.expiresAt ? ticket : undefined
  }

  /** The id in a valid ticket. */
  open(text: string): string | undefined {
    return this.valid(text)?.id
  }
}

function digestOf(id: string, principal: string | null): string {
  const hash = createHash('sha256').update(JSON.stringify([id, principal]))
  return hash.digest().toString('base64url', 0, 16)
}

function keyFor(secret: string, prefix: string, salt: Buffer): Buffer {
  return createHmac('sha256', secret).update(prefix).update(salt).digest()
}

function decrypt(secret: string, prefix: string, bytes: Buffer): Buffer | undefined {
  const key = keyFor(secret, prefix, bytes.subarray(0, SALT_BYTES))
  const decipher = createDecipheriv('aes-256-gcm', key, NONCE)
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
