import { deferred, type Deferred } from '#async'

/** Callers that wait for a fold to reach an offset. Those of one offset share a promise. */
export class OffsetWaiters {
  private readonly waiting = new Map<number, Deferred<void>>()

  get isEmpty(): boolean {
    return this.waiting.size === 0
  }

  add(offset: number): Promise<void> {
    let waiter = this.waiting.get(offset)
    if (!waiter) this.waiting.set(offset, (waiter = deferred()))
    return waiter.promise
  }

  reached(next: number): void {
    for (const [offset, waiter] of this.waiting) {
      if (offset > next) continue
      this.waiting.delete(offset)
      waiter.resolve()
    }
  }

  reject(error: Error): void {
    for (const waiter of this.waiting.values()) waiter.reject(error)
    this.waiting.clear()
  }
}
