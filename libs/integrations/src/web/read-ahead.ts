import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Body } from './watched-body.js'

/**
 * Returns the bytes of a body that is there in one piece, so that a server can state their length. A `Response` shows
 * even a string only as a stream. Any other body is returned as a stream of the same chunks.
 */
export async function readAhead(body: Body): Promise<Uint8Array | Body> {
  const reader = body.getReader()
  const reads = [reader.read(), reader.read()]
  // A failure is for whoever reads the stream.
  const [first, second] = (await Promise.race([Promise.all(reads), nextTurn()]).catch(() => {})) ?? []
  if (second?.done) return first?.value ?? new Uint8Array()

  async function pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    const chunk = await (reads.shift() ?? reader.read())
    if (chunk.done) controller.close()
    else controller.enqueue(chunk.value)
  }
  return new ReadableStream({ pull, cancel: (reason) => reader.cancel(reason) }, { highWaterMark: 0 })
}
