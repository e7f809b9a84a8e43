import { digestOf } from '../attribute-names.js'
import { MARKER, type OldStore } from './old-store.js'

const HOUR_MS = 3_600_000

/**
 * Sojourn eventually forgets an ended session, and a copy that a move left in the old store could then revive it. A
 * marker in the old store prevents that. The marker records that the session has been in Sojourn, so if Sojourn does
 * not have it now, the session has ended.
 */
export class Markers {
  constructor(private readonly old: OldStore) {}

  /** `lifetimeMs` is the longest that the old copy can last, which its marker must outlast. */
  write(id: string, lifetimeMs: number): Promise<void> {
    const maxAge = lifetimeMs + HOUR_MS
    const cookie = { originalMaxAge: maxAge, maxAge, expires: new Date(Date.now() + maxAge) }
    return this.old.set(idOf(id), { cookie, [MARKER]: true })
  }

  async has(id: string): Promise<boolean> {
    return (await this.old.get(idOf(id))) !== null
  }

  remove(id: string): Promise<void> {
    return this.old.destroy(idOf(id))
  }
}

/** A marker's id has the same length as the frameworks' own ids, since a store's column may have no room for more. */
function idOf(id: string): string {
  return `sojourn-${digestOf(id).slice(0, 24)}`
}
