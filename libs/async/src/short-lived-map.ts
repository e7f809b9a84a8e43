/**
 * A `Map` for entries that last as long as a call. A plain one keeps deleted entries reachable from its earlier tables,
 * so finished calls outlive the young generation. This one starts afresh now and then. Without it, a write costs a node a
 * tenth more.
 */
export class ShortLivedMap<K, V> {
  private entries = new Map<K, V>()
  private deletions = 0

  get size(): number {
    return this.entries.size
  }

  get(key: K): V | undefined {
    return this.entries.get(key)
  }

  has(key: K): boolean {
    return this.entries.has(key)
  }

  set(key: K, value: V): void {
    this.entries.set(key, value)
  }

  delete(key: K): void {
    this.entries.delete(key)
    if (++this.deletions <= 8 + 4 * this.entries.size) return
    this.entries = new Map(this.entries)
    this.deletions = 0
  }

  /** Goes through a copy, so entries may be deleted meanwhile. */
  [Symbol.iterator](): Iterator<[K, V]> {
    return [...this.entries].values()
  }
}
