import type { ServerResponse } from 'node:http'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { override } from '../responses/holding.js'
import { StatedLength } from '../responses/stated-length.js'

/**
 * Makes what completes a response wait for the promise that `before` returns, if it returns one. That is its `end`, and
 * the chunk that completes its `Content-Length`.
 */
export function holdEnd(response: ServerResponse, before: () => Promise<unknown> | undefined): void {
  const write = response.write.bind(response) as (...args: unknown[]) => boolean
  const end = response.end.bind(response) as (...args: unknown[]) => ServerResponse
  // A bad argument to a held call throws when the handler can no longer catch the error.
  const fail = (error: Error): unknown => response.destroy(error)
  let length: StatedLength | undefined
  let lastChunk: Promise<unknown> | undefined
  let isEndHeld = false

  response.write = (chunk: string | Uint8Array, ...rest: unknown[]) => {
    length ??= new StatedLength(response.getHeader('Content-Length'))
    if (!lastChunk && !length.isCompletedBy(chunk, rest[0])) return write(chunk, ...rest)
    if (!response.headersSent) response.writeHead(response.statusCode)
    // The turn takes in what the writer changes right after this call. Its `end` may wait for the chunk's callback.
    lastChunk = (lastChunk ?? nextTurn().then(before)).then(() => write(chunk, ...rest)).catch(fail)
    return true
  }

  response.end = (...args: unknown[]) => {
    if (isEndHeld) return response
    const waiting = lastChunk ? lastChunk.then(before) : before()
    if (!waiting) return end(...args)
    isEndHeld = true
    // Frameworks look at this to tell whether a request still needs an answer.
    const restore = override(response, { writableEnded: { value: true } })
    waiting
      .finally(restore)
      .then(() => end(...args))
      .catch(fail)
    return response
  }
}
