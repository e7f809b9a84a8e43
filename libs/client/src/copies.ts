import { LRUCache } from 'lru-cache'
import type { Attributes, Session } from '#contract'
import { unflatten, flatten, type FlatJson } from './flat-json.js'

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
  /** The session without its attributes and notes. */
  head: Session
  attributes: FlatJson
  notes: FlatJson
}

/** For a session that was read only once, the cache holds just its version. */
type CopyOrVersion = Copy | number

const NONE: Tag = []
const EMPTY: Attributes = {}
// V8's memory cost, in bytes, of a cache entry with its id, and of a copy without its values.
const ENTRY_BYTES = 160
const HEAD_BYTES = 640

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
      answer === true ? withValues((entry as Copy).head, entry as Copy) : this.#update(id, entry, answer),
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
    const { tag } = answer
    const head = answer.session
    const session = answer.sameValues ? withValues(head, entry as Copy) : { ...head }

    // Most versions are read once, by the request that replaces them, so a version is cached only on its second read.
    const isRepeat = answer.sameValues ?? entry === session.version
    const attributes = isRepeat && flatten(session.attributes)
    const notes = isRepeat && flatten(session.notes)
    // Copies the id, since a string that was sliced from a header would keep the whole header in memory.
    const key = this.#copies.has(id) ? id : (JSON.parse(JSON.stringify(id)) as string)
    if (attributes && notes) {
      head.attributes = head.notes = EMPTY
      const size = ENTRY_BYTES + HEAD_BYTES + attributes.bytes + notes.bytes
      this.#copies.set(key, { tag, head, attributes: attributes.flat, notes: notes.flat }, { size })
    } else this.#copies.set(key, session.version, { size: ENTRY_BYTES })
    return session
  }
}

function withValues(head: Session, { attributes, notes }: Copy): Session {
  const session = { ...head }
  session.attributes = unflatten(attributes) as Attributes
  session.notes = unflatten(notes) as Attributes
  return session
}
