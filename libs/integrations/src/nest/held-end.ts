import type { ServerResponse } from 'node:http'
import { override } from '../responses/holding.js'

/** Makes a response's `end` wait for the promise that `before` returns, if it returns one. */
export function holdEnd(response: ServerResponse, before: () => Promise<unknown> | undefined): void {
  const end = response.end.bind(response) as (...args: unknown[]) => ServerResponse
  let isHeld = false
  response.end = (...args: unknown[]) => {
    if (isHeld) return response
    const waiting = before()
    if (!waiting) return end(...args)
    isHeld = true
    // Frameworks look at this to tell whether a request still needs an answer.
    const restore = override(response, { writableEnded: { value: true } })
    waiting
      .finally(restore)
      .then(() => end(...args))
      // A bad argument throws only now, when the handler can no longer catch the error.
      .catch((error: Error) => response.destroy(error))
    return response
  }
}
