import { LRUCache } from 'lru-cache'
import { attachment } from '../tracking/attachment.js'

/**
 * Tells a slow request's write from the reuse of a key, where both give `set` plain data. A slow request writes what
 * it loaded: the same object, or a new one around some of the same values, as express-openid-connect does.
 */
export class Origins {
  private readonly ids = attachment<string>()
  // A `#` field, so that logging this object does not show its keys, which are session ids.
  readonly #destroyed = new LRUCache<string, true>({ max: 1000 })

  /** Records that `data` was loaded from the session `id`. */
  record(id: string, data: object): void {
    for (const part of partsOf(data)) if (typeof part === 'object' && part !== null) this.ids.set(part, id)
  }

  recordEnd(id: string): void {
    this.#destroyed.set(id, true)
  }

  /** The destroyed session that `data` was loaded from. That library logs in by storing it under a new id. */
  predecessorOf(data: object): string | undefined {
    const ids = partsOf(data).map((part) => this.ids.get(part))
    return ids.find((id) => id !== undefined && this.#destroyed.has(id))
  }

  /** The session that this object was loaded as, or as one of the values of. */
  idOf(part: object): string | undefined {
    return this.ids.get(part)
  }

  isLoadedFrom(id: string, data: object): boolean {
    return partsOf(data).some((part) => this.ids.get(part) === id)
  }
}

function partsOf(data: object): unknown[] {
  const parts: unknown[] = Object.values(data)
  parts.push(data)
  return parts
}
