import { createHash } from 'node:crypto'
import { ALIAS_PREFIX, type Attributes, LIMITS } from '#contract'
import type { Storing } from '../tracking/baseline.js'
import { put } from '../tracking/json-rules.js'

/**
 * Maps the keys of a framework's session object to attributes. Nearly every key is used as the attribute's name. A key
 * that cannot be, such as an empty or a very long one, is stored under an alias, as `{ key, value }`.
 */
export class AttributeNames {
  /**
   * `isMember` returns true for the session object's own methods and fields. An attribute with such a name was written
   * from outside the application. It is not copied to the session object, which it could break.
   */
  constructor(private readonly isMember: (name: string) => boolean) {}

  readonly storing: Storing = (key, value) => {
    if (key === 'cookie') return null
    if (isName(key) && !this.isMember(key) && !key.startsWith(ALIAS_PREFIX)) return undefined
    return [ALIAS_PREFIX + digestOf(key), { key, value }]
  }

  /** Builds the data that a store's `get` returns. The key `cookie` comes first, as it does in a new session. */
  dataOf(attributes: Attributes, cookie: unknown): Attributes {
    const data: Attributes = { cookie }
    for (const name of Object.keys(attributes)) {
      const value = attributes[name]
      if (name.startsWith(ALIAS_PREFIX) && isAliased(name, value)) put(data, value.key, value.value)
      else if (name !== 'cookie' && !this.isMember(name)) data[name] = value
    }
    return data
  }
}

/** Whether the text is valid as an id, an attribute name or a principal. */
export function isName(text: string): boolean {
  return text !== '' && text.length <= LIMITS.nameLength && text.isWellFormed()
}

/** Hashes the UTF-16 code units, since UTF-8 would turn every lone surrogate into the same character. */
export function digestOf(text: string): string {
  return createHash('sha256').update(text, 'utf16le').digest('base64url')
}

function isAliased(name: string, value: unknown): value is { key: string; value: unknown } {
  const key = (value as { key?: unknown } | null)?.key
  return typeof key === 'string' && key !== 'cookie' && name === ALIAS_PREFIX + digestOf(key)
}
