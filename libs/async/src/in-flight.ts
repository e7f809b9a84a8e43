const MIN_DELETIONS = 8

/**
 * A map for short-lived entries, such as one for each call in flight.
 *
 * V8 rehashes a `Map` into a new table, and the old table keeps its entries and points to the new one. Once one table
 * of that chain is in the old generation, all later tables are promoted too, along with every finished call and its
 * response. So this class regularly switches to a new `Map`, which no old table points to.
 */
export class InFlight<K, V> {
  private entries = new Map<K, V>()
  private deletions = 0

  get size(): number {
    return this.entries.size
  }

  get(key: K): V | undefined {
    return this.entries.get(key)
  }

  set(key: K, value: V): void {
    this.entries.set(key, value)
  }

  /** Removes an entry, and returns its value. */
  take(key: K): V | undefined {
    const value = this.entries.get(key)
    this.entries.delete(key)
    if (++this.deletions > MIN_DELETIONS + 4 * this.entries.size) this.renew(new Map(this.entries))
    return value
  }

  takeAll(): V[] {
    const values = this.values()
    this.renew(new Map())
    return values
  }

  /** Returns a copy, so entries may be removed while iterating over it. */
  values(): V[] {
    return [...this.entries.values()]
  }

  private renew(entries: Map<K, V>): void {
    this.entries = entries
    this.deletions = 0
  }
}
