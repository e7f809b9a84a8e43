import { LRUCache } from 'lru-cache'
import type { Attributes, Session } from '#contract'
import { unflatten, flatten, type FlatJson } from './flat-json.js'

/** Names one state of a session. Only a node knows what the numbers mean. */
export type Tag = readonly number[]

/** What a read that names a `copy` is told: no such session, the copy is current, or what has changed. */
export type Revalidation =
  | null
  | true
  /** Without a tag it is not to be kept. With `sameValues`, its attributes and notes are those of the copy. */
  | { session: Session; tag?: Tag; sameValues?: true }

interface Copy {
  tag: Tag
  /** The session without its attributes and notes. */
  head: Session
  attributes: FlatJson
  notes: FlatJson
}

/** Of a session that was read once, only the version is noted. */
type CopyOrVersion = Copy | number

const NONE: Tag = []
const EMPTY: Attributes = {}
// What V8 spends, in bytes, on an entry with its id, and on a copy besides its values.
const ENTRY_BYTES = 160
const HEAD_BYTES = 640

/**
 * The sessions that this process has lately read, so that one that has not changed need not be sent and parsed
 * again. A copy is never served unchecked: every read goes to a node, which says whether it is current.
 */
export class Copies {
  // Truly private, since its keys are session ids.
  readonly #copies: LRUCache<string, CopyOrVersion>

  constructor(maxBytes: number) {
    // No single session may push out many others.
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

    // Most versions are read once, by the request that replaces them, so only a second reading makes a copy.
    const isRepeat = answer.sameValues ?? entry === session.version
    const attributes = isRepeat && flatten(session.attributes)
    const notes = isRepeat && flatten(session.notes)
    // An id that was cut from a header would keep all of the header alive.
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
