// From 11.2, @fastify/session keeps a session under one store id for good, and `regenerate` only changes its
// "generation", which is `sessionId`. Every save must then compare generations, so overlapping saves would take turns.
// In Sojourn a regenerated session is a new one, stored under its generation, and the old id ends as on a logout.
// Only a session that was regenerated in another store, and then moved, has a generation that differs from its id.
import { createCipheriv, createHmac, randomBytes } from 'node:crypto'
import { GENERATION_ATTRIBUTE, type Attributes } from '#contract'

/** The key under which @fastify/session keeps the generation among a session's data. */
export const METADATA = '__fastifySessionMetadata'
/** The attribute for a generation that is not the id: a nonce, and the text under AES-CTR. This format is permanent. */
const SEALED = GENERATION_ATTRIBUTE
const NONCE_BYTES = 16

interface Ids {
  sessionId: string
  /** Absent before 11.2. */
  sessionStoreId?: string
}

export function storeIdOf(session: object): string {
  const { sessionId, sessionStoreId } = session as Ids
  return sessionStoreId ?? sessionId
}

export function generationOf(id: string, data: object): string {
  return (data as { [METADATA]?: { generation?: string } })[METADATA]?.generation ?? id
}

/** The error by which a store tells @fastify/session that a session has ended. */
export function gone(): Error {
  return Object.assign(new Error('The session has ended, or has been regenerated'), { code: 'ENOENT' })
}

export function isGone(error: unknown): boolean {
  return (error as { code?: unknown } | null | undefined)?.code === 'ENOENT'
}

/** Makes a regenerated session's generation its store id, also in its cookie, and returns that id. */
export function giveOwnId(session: object): string {
  const { sessionId } = session as Ids
  const signer = Reflect.get(session, fieldOf(session, 'cookieSignerKey')) as { sign(text: string): string }
  const ids = Buffer.from(JSON.stringify([sessionId, sessionId])).toString('base64url')
  Reflect.set(session, fieldOf(session, 'encryptedSessionId'), signer.sign(`@fastify/session:v1.${ids}`))
  Reflect.set(session, fieldOf(session, 'sessionStoreId'), sessionId)
  return sessionId
}

/** @fastify/session has no public way to change the ids of a session object. */
function fieldOf(session: object, name: string): symbol {
  const field = Object.getOwnPropertySymbols(session).find(({ description }) => description === name)
  if (field) return field
  throw new TypeError(
    `Sojourn cannot regenerate on this release of @fastify/session: a session has no ${name}`,
  )
}

/** Plain data as it is stored. The generation is a session id, so only the holder of the store id can read it. */
export function sealGeneration<Data extends object>(id: string, data: Data): Data {
  const generation = generationOf(id, data)
  if (generation === id) return data
  const nonce = randomBytes(NONCE_BYTES)
  const sealed = Buffer.concat([nonce, crypt(id, nonce, Buffer.from(generation))])
  return { ...data, [SEALED]: sealed.toString('base64url') }
}

/** Puts a stored generation where @fastify/session compares it with the cookie's. */
export function unsealGeneration(id: string, data: Attributes): void {
  if (typeof data[SEALED] !== 'string') return
  const sealed = Buffer.from(data[SEALED], 'base64url')
  const generation = crypt(id, sealed.subarray(0, NONCE_BYTES), sealed.subarray(NONCE_BYTES))
  data[METADATA] = { generation: generation.toString() }
  delete data[SEALED]
}

/** In counter mode, the same operation encrypts and decrypts. */
function crypt(id: string, nonce: Buffer, bytes: Buffer): Buffer {
  return createCipheriv('aes-256-ctr', createHmac('sha256', id).update(SEALED).digest(), nonce).update(bytes)
}
