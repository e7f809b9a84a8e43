/**
 * Redis runs one connection's commands in order, so a `get` or `destroy` always follows an earlier `set`, even one that
 * was not awaited. Calls to Sojourn can overtake each other, so a store waits for its own pending writes first.
 */
export class PendingWrites {
  // A `#` field, so that logging this object does not show its keys, which are session ids.
  readonly #ends = new Map<string, Promise<void>>()

  add<T>(id: string, write: Promise<T>): Promise<T> {
    const earlier = this.#ends.get(id)
    const forget = (): void => {
      if (this.#ends.get(id) === end) this.#ends.delete(id)
    }
    const end = (earlier ? Promise.allSettled([earlier, write]) : write).then(forget, forget)
    this.#ends.set(id, end)
    return write
  }

  /** Runs `work` once the writes that are under way now have ended, however they end. */
  after<T>(id: string, work: () => Promise<T>): Promise<T> {
    return this.#ends.get(id)?.then(work) ?? work()
  }
}
