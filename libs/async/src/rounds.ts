import { Mutex } from './mutex.js'

/** Lets concurrent callers share a run of `work`, but only a run that starts after they call. Runs never overlap. */
export class Rounds<T> {
  private readonly mutex = new Mutex()
  private next?: Promise<T>

  constructor(private readonly work: () => Promise<T>) {}

  join(): Promise<T> {
    return (this.next ??= this.mutex.run(() => {
      this.next = undefined
      return this.work()
    }))
  }
}
