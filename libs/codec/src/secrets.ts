// How a secret value is sealed under its session's id. The key and the associated data are permanent.
import { createHmac } from 'node:crypto'
import { decrypt, encrypt } from './gcm.js'
import type { ValueContext } from './interceptors/interceptor.js'

const PURPOSE = 'sojourn secret attribute'

export function sealSecret(text: Buffer, id: string, context: ValueContext): Buffer {
  return encrypt(keyOf(context.handle, id), associatedWith(context), text)
}

/** Returns undefined for bytes that were altered, or were sealed under another id or name. */
export function openSecret(data: Buffer, id: string, context: ValueContext): Buffer | undefined {
  try {
    return decrypt(keyOf(context.handle, id), associatedWith(context), data)
  } catch {
    return undefined
  }
}

function associatedWith({ kind, name }: ValueContext): string {
  return kind === 'note' ? `note\0${name}` : name
}

/**
 * The handle and `idHash` together give away a whole SHA-256 hash of the id, so the key must not be computed
 * from any such hash. That is why the id is the HMAC's message: as its key, a long id would be hashed first.
 */
function keyOf(handle: string, id: string): Buffer {
  return createHmac('sha256', PURPOSE).update(`${handle}\0${id}`).digest()
}
