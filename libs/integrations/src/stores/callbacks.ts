export type Callback<T = void> = (error: unknown, result?: T) => void

/**
 * Passes the result to `callback` and also returns the promise. A rejection that nobody awaits does not end the
 * process. As with connect-redis, a callback that throws is called again with that error. Applications rely on this
 * unknowingly: it is how responding twice to one request reaches an error handler instead of ending the process.
 */
export function answer<T>(work: Promise<T>, callback?: Callback<T>): Promise<T> {
  work.then((result) => callback?.(null, result)).catch((error) => callback?.(error))
  return work
}
