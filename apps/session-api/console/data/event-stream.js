import { send } from './api.js'
import { Problem } from './problem.js'

/** @import { ErasedEvent, SessionEvent } from '#contract' */

/** The node sends a keep-alive every few seconds, so a silence this long is a dead connection. */
const SILENCE_MS = 20_000

/**
 * Reads the node's server-sent events until the connection ends. `EventSource` cannot send the key in a header.
 * @param {{ type?: string, after?: string }} query
 * @param {AbortSignal} signal
 * @param {(cursor: string, event?: SessionEvent | ErasedEvent) => void} onProgress A keep-alive has a cursor and no event.
 */
export async function readEvents(query, signal, onProgress) {
  const silence = new AbortController()
  const watch = () => setTimeout(() => silence.abort(), SILENCE_MS)
  let timer = watch()
  try {
    const { body } = await send('events', query, { signal: AbortSignal.any([signal, silence.signal]) })
    const reader = body?.pipeThrough(new TextDecoderStream()).getReader()
    for (let unfinished = ''; ;) {
      const chunk = await reader?.read().catch(() => undefined)
      if (!chunk || chunk.done || signal.aborted) return
      clearTimeout(timer)
      timer = watch()

      const blocks = (unfinished + chunk.value).split('\n\n')
      unfinished = blocks.pop() ?? ''
      for (const { id, event, data, '': comment } of blocks.map(fieldsOf)) {
        // The node cannot read the log, and its keep-alives would pass for a quiet stream.
        if (comment?.startsWith('waiting ')) throw Problem.from(JSON.parse(comment.slice('waiting '.length)))
        const message = data === undefined ? undefined : JSON.parse(data)
        if (event === 'problem') throw Problem.from(message)
        if (id) onProgress(id, message)
      }
    }
  } finally {
    clearTimeout(timer)
    silence.abort()
  }
}

/** @type {(block: string) => Record<string, string | undefined>} */
const fieldsOf = (block) =>
  Object.fromEntries(block.split('\n').map((line) => /^(\w*): ?(.*)$/s.exec(line)?.slice(1) ?? []))
