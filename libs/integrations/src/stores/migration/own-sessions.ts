import { z } from 'zod'
import { functionOption } from '#client/core'
import { isObject } from '#contract'

export interface Ownership {
  /** Whether a listed id is this application's. Default: unless it has a prefix of its own, as in `admin:x7Kq…`. */
  ownsId?: (id: string) => boolean
}

/** The schema of `Ownership`. */
export const OWNERSHIP = z.strictObject({ ownsId: functionOption<Ownership['ownsId']>().optional() })

/** A character that no usual encoding of random bytes has, such as the colon that divides the parts of a Redis key. */
const SEPARATOR = /[^\w+/=~-]/
/** Words before an id of the frameworks' own form, or before a UUID. */
const WORD_FIRST =
  /^[A-Za-z][a-z]*\d*([-_][a-z]+\d*)*[-_/]([\w-]{32}|[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12})$/

/**
 * Whether a listed id seems to have a prefix of its own. A listing of `sess:` includes the keys of an application that
 * uses `sess:admin:`, and nothing in their values tells them from ours.
 */
export function hasOwnPrefix(id: string): boolean {
  return SEPARATOR.test(id) || WORD_FIRST.test(id)
}

/** Whether a value is one that a framework has saved, as opposed to an index or a counter. */
export function hasCookie(data: object): boolean {
  return isObject((data as { cookie?: unknown }).cookie)
}
