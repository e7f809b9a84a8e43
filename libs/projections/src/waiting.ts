/** Resolves early, and never rejects, when the signal aborts. */
export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve()
    const wake = (): void => {
      clearTimeout(timer)
      signal?.removeEventListener('abort', wake)
      resolve()
    }
    const timer = setTimeout(wake, ms)
    signal?.addEventListener('abort', wake)
  })
}

export interface Deferred<T> {
  promise: Promise<T>
  resolve: (value: T) => void
  reject: (error: unknown) => void
}

export function deferred<T = void>(): Deferred<T> {
  let resolve!: (value: T) => void
  let reject!: (error: unknown) => void
  const promise = new Promise<T>((onValue, onError) => {
    resolve = onValue
    reject = onError
  })
  return { promise, resolve, reject }
}

/** Work that callers share, but only a round of it that began after they arrived. One round runs at a time. */
export class Rounds<T> {
  private current: Promise<unknown> = Promise.resolve()
  private next?: Promise<T>

  constructor(private readonly work: () => Promise<T>) {}

  join(): Promise<T> {
    if (this.next) return this.next
    const round = (this.next = this.current.then(() => {
      this.next = undefined
      return this.work()
    }))
    this.current = round.catch(() => {})
    return round
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}
