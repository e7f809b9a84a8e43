import { LRUCache } from 'lru-cache'
import type { Attributes, Session } from '#contract'

/** Identifies one state of a session, like an HTTP ETag. Only a node knows what the numbers mean. */
export type Tag = readonly number[]

/** The response to a read that sent a `copy` tag: null for no session, true if the copy is current, or the session. */
export type Revalidation =
  | null
  | true
  /** Without `tag`, the session must not be cached. With `sameValues`, use the copy's attributes and notes. */
  | { session: Session; tag?: Tag; sameValues?: true }

interface Copy {
  tag: Tag
  /** Never handed out, since callers change what they are given. */
  session: Session
}

/** For a session that was read only once, the cache holds just its version. */
type CopyOrVersion = Copy | number

const NONE: Tag = []
// Estimates of the memory that an entry takes with its id, an object or a string apart from its contents, and a member.
const ENTRY_BYTES = 160
const HEADER_BYTES = 32
const MEMBER_BYTES = 16

/**
 * A cache of the sessions that this process has read recently, so that an unchanged session need not be sent and parsed
 * again. Every read still goes to a node, which says whether the cached copy is current.
 */
export class Copies {
  // A `#` field, so that logging this object does not show its keys, which are session ids.
  readonly #copies: LRUCache<string, CopyOrVersion>

  constructor(maxBytes: number) {
    // `maxEntrySize` keeps one large session from evicting many others.
    this.#copies = new LRUCache({ maxSize: Math.ceil(maxBytes), maxEntrySize: Math.ceil(maxBytes / 16) })
  }

  read(id: string, ask: (copy: Tag) => Promise<Revalidation>): Promise<Session | null> {
    const entry = this.#copies.get(id)
    return ask(typeof entry === 'object' ? entry.tag : NONE).then((answer) =>
      answer === true ? deepCopy((entry as Copy).session) : this.#update(id, entry, answer),
    )
  }

  forget(id: string): void {
    this.#copies.delete(id)
  }

  #update(id: string, entry: CopyOrVersion | undefined, answer: Exclude<Revalidation, true>): Session | null {
    if (!answer?.tag) {
      this.forget(id)
      return answer?.session ?? null
    }
    const { tag, session, sameValues } = answer
    if (sameValues) {
      session.attributes = (entry as Copy).session.attributes
      session.notes = (entry as Copy).session.notes
    }
    // Copies the id, since a string that was sliced from a header would keep the whole header in memory.
    const key = this.#copies.has(id) ? id : structuredClone(id)
    // Most versions are read once, by the request that replaces them, so a version is cached only on its second read.
    if (!sameValues && entry !== session.version) {
      this.#copies.set(key, session.version, { size: ENTRY_BYTES })
      return session
    }
    this.#copies.set(key, { tag, session }, { size: ENTRY_BYTES + bytesOf(session) })
    return deepCopy(session)
  }
}

/** Copies parsed JSON, and shares its strings. With `JSON.parse` in its place, a read through a store costs a fifth more. */
function deepCopy<T extends object>(value: T): T {
  if (Array.isArray(value)) return value.map((item: unknown) => (isNested(item) ? deepCopy(item) : item)) as T
  const copy = { ...value } as Attributes
  for (const key in value) {
    const member: unknown = value[key]
    if (isNested(member) && Object.hasOwn(value, key)) copy[key] = deepCopy(member)
  }
  return copy as T
}

function bytesOf(value: unknown): number {
  if (typeof value === 'string') return HEADER_BYTES + 2 * value.length
  if (!isNested(value)) return 0
  let bytes = HEADER_BYTES + (Array.isArray(value) ? 0 : 2 * Object.keys(value).join('').length)
  for (const member of Object.values(value)) bytes += MEMBER_BYTES + bytesOf(member)
  return bytes
}

function isNested(value: unknown): value is object {
  return typeof value === 'object' && value !== null
}
