import { LRUCache } from 'lru-cache'
import { secretNames, type Session, type Value } from '#domain'

/** When a session is evicted before the cache is full: never, after each use, or after this many idle seconds. */
export type Eviction = 'never' | 'on-exit' | number

interface CacheEntry {
  session: Session
  size: number
  wasRead: boolean
  text: string | undefined
}

/** The sessions in memory, of all partitions under one size limit. Every one of them is also in a table. */
export class SessionCache {
  hits = 0
  misses = 0

  private readonly sessions: LRUCache<string, CacheEntry>

  constructor(
    maxBytes: number,
    private readonly eviction: Eviction = 'never',
  ) {
    const idle = typeof eviction === 'number' && { ttl: Math.ceil(eviction * 1000), updateAgeOnGet: true }
    this.sessions = new LRUCache({ maxSize: Math.ceil(maxBytes), ...idle })
  }

  get bytes(): number {
    return this.sessions.calculatedSize
  }

  get size(): number {
    return this.sessions.size
  }

  get(handle: string): Session | undefined {
    return this.sessions.get(handle)?.session
  }

  /** Does not count as a use. */
  peek(handle: string): Session | undefined {
    return this.sessions.peek(handle)?.session
  }

  has(handle: string): boolean {
    return this.peek(handle) !== undefined
  }

  /** Keeps the session's newest state, or drops the session if it does not belong in memory. */
  offer(session: Session, size = weigh(session)): void {
    if (session.ended || session.passivated || this.eviction === 'on-exit') return this.drop(session.handle)
    session.attributes.forEach(unpool)
    session.notes.forEach(unpool)
    this.sessions.set(session.handle, { session, size, wasRead: false, text: undefined }, { size })
  }

  /**
   * The result of `render`, cached with the session from its second read until it changes. Most states are read only
   * once, by the request that replaces them, so caching at the first read would be wasted. A text with secrets
   * is never cached.
   */
  textOf(session: Session, render: () => string): string {
    const entry = this.sessions.peek(session.handle)
    if (entry?.session !== session) return render()
    if (entry.text !== undefined) return entry.text
    const text = render()
    if (!entry.wasRead || secretNames(session.attributes).length + secretNames(session.notes).length > 0) {
      entry.wasRead = true
      return text
    }
    const size = entry.size + Buffer.byteLength(text)
    this.sessions.set(session.handle, { session, size, wasRead: true, text }, { size })
    return text
  }

  drop(handle: string): void {
    this.sessions.delete(handle)
  }

  dropIf(test: (session: Session) => boolean): void {
    for (const session of [...this.all()]) if (test(session)) this.drop(session.handle)
  }

  /** Frees the memory of sessions that have been idle for too long. Lookups already treat them as absent. */
  purge(): void {
    if (typeof this.eviction === 'number') this.sessions.purgeStale()
  }

  *all(): Generator<Session> {
    for (const { session } of this.sessions.values()) yield session
  }
}

// Estimates of the overhead for each session, value and remembered command, in bytes.
const SESSION = 1000
const ENTRY = 96
const COMMAND = 28

/** An estimate of the heap that a session takes. */
export function weigh(session: Session): number {
  let bytes = SESSION + session.commands.count * COMMAND
  const add = (value: Value, name: string): void => {
    bytes += ENTRY + name.length + (typeof value === 'string' ? value.length : 2 * ENTRY + value.data.length)
  }
  session.attributes.forEach(add)
  session.notes.forEach(add)
  return bytes
}

/** A small Buffer is a slice of a shared block of 8 KiB, all of which it would keep alive for as long as it is cached. */
function unpool(value: Value): void {
  if (typeof value === 'string' || value.data.length === value.data.buffer.byteLength) return
  const data = Buffer.allocUnsafeSlow(value.data.length)
  data.set(value.data)
  Object.assign(value, { data })
}
