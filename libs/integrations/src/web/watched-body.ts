import { setImmediate as nextTurn } from 'node:timers/promises'
import { StatedLength } from '../responses/stated-length.js'

export type Body = ReadableStream<Uint8Array>

export interface BodyWatch {
  /** The response's headers, which say what kind of body it is, and how long. */
  headers: Headers
  /** Ends the watch, for a framework that stops reading without cancelling the body. */
  visitorLeft: AbortSignal
  /**
   * Called at the first read, and so never for a body that is dropped, as for `HEAD`. Returns what to call at its end.
   * `cutOff` fails the body, so that nobody mistakes it for complete. Without a `failure`, an event stream ends cleanly.
   */
  onReading(cutOff: (failure?: Error) => void): () => void
  /** Called when the last chunk has been read. The body's end waits for it, as does a chunk that completes its length. */
  beforeEnd(): Promise<unknown> | undefined
}

/** Returns a stream of the same chunks, which reads no further ahead than its own reader does. */
export function watchBody(body: Body, watch: BodyWatch): Body {
  const { headers, visitorLeft } = watch
  const isEventStream = /^text\/event-stream/i.test(headers.get('content-type') ?? '')
  const length = new StatedLength(headers.get('content-length'))
  const reader = body.getReader()
  let hasBegun = false
  let isClosed = false
  let onEnd: (() => void) | undefined

  function end(): void {
    visitorLeft.removeEventListener('abort', end)
    onEnd?.()
    onEnd = undefined
  }

  function cancel(reason?: unknown): Promise<void> {
    isClosed = true
    end()
    return reader.cancel(reason)
  }

  function begin(controller: ReadableStreamDefaultController<Uint8Array>): void {
    hasBegun = true
    if (visitorLeft.aborted) return
    visitorLeft.addEventListener('abort', end)
    onEnd = watch.onReading((failure) => {
      if (isClosed) return
      if (isEventStream && !failure) controller.close()
      else controller.error(failure ?? new Error('The session has ended'))
      // The source's own failure to stop can no longer reach the visitor.
      cancel().catch(() => {})
    })
  }

  async function pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    if (!hasBegun) begin(controller)
    const chunk = await reader.read().catch((error: unknown) => {
      isClosed = true
      end()
      throw error
    })
    const completesLength = !chunk.done && length.isCompletedBy(chunk.value)
    // The turn takes in what the source changes right after its last chunk.
    if (completesLength) await nextTurn()
    if ((chunk.done || completesLength) && !isClosed) await watch.beforeEnd()
    if (isClosed) return
    if (!chunk.done) return controller.enqueue(chunk.value)
    isClosed = true
    end()
    controller.close()
  }

  return new ReadableStream({ pull, cancel }, { highWaterMark: 0 })
}
