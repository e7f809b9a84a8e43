import { digestOf } from '../attribute-names.js'
import { MARKER, type OldStore } from './old-store.js'

export const MARKER_PREFIX = 'sojourn-'
const MARKER_ID = new RegExp(`^${MARKER_PREFIX}[\\w-]{24}$`)

/**
 * Sojourn eventually forgets an ended session, and a copy that a move left in the old store could then revive it. A
 * marker in the old store prevents that. The marker records that the session has been in Sojourn, so if Sojourn does
 * not have it now, the session has ended.
 */
export class Markers {
  constructor(private readonly old: OldStore) {}

  write(id: string, lifetimeMs: number): Promise<void> {
    return this.old.set(idOf(id), markerData(lifetimeMs))
  }

  async has(id: string): Promise<boolean> {
    return (await this.old.get(idOf(id))) !== null
  }

  remove(id: string): Promise<void> {
    return this.old.destroy(idOf(id))
  }
}

export function markerData(maxAge: number): object {
  return {
    cookie: { originalMaxAge: maxAge, maxAge, expires: new Date(Date.now() + maxAge) },
    [MARKER]: true,
  }
}

export function isMarkerId(id: string): boolean {
  return MARKER_ID.test(id)
}

/** A marker's id has the same length as the frameworks' own ids, since a store's column may have no room for more. */
function idOf(id: string): string {
  return MARKER_PREFIX + digestOf(id).slice(0, 24)
}
