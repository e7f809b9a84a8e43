// Helpers for the two ways of holding a response back. `HeaderGate` intercepts calls before `writeHead`, because the
// Nest module learns its cookie only from the commit. A `Hold` intercepts the bytes after `write`, because
// express-session has already finalized the headers by the time that it saves.
import type { ServerResponse } from 'node:http'

/** Keeps back a response's output, while the response and its wrappers behave as if it had been sent. */
export interface Hold {
  readonly state: 'waiting' | 'holding' | 'open' | 'discarded'
  readonly isClosed: boolean
  /** Whether a writer is told to wait once as much is held as a socket would buffer. */
  hasBackpressure: boolean
  /** Hears of each chunk before it is sent or held. Set it before the first `release`. */
  beforeWrite?: (chunk: string | Uint8Array, encoding: unknown) => void
  /** Can follow a `release` only while `beforeWrite` is set. */
  hold(): void
  release(): void
  /** Drops everything that the response has written or will write. Returns a substitute response to send instead. */
  discard(): ServerResponse
  /** Ends a response that has begun to leave, so that the browser sees that it is not whole. Drops what is held. */
  breakOff(): void
}

export const BROKEN_OFF = 'the response was broken off'

const ANSWER_HEADERS =
  /^(content-(?!security)|transfer-encoding$|location$|set-cookie$|etag$|last-modified$|cache-control$|expires$)/

/** Whether a header describes the handler's answer, and so must not be sent with an error that replaces it. */
export function describesAnswer(lowerCaseName: string): boolean {
  return ANSWER_HEADERS.test(lowerCaseName)
}

/** Overrides properties of an object, and returns a function that restores the originals. */
export function override(target: object, properties: PropertyDescriptorMap): () => void {
  const originals = Object.keys(properties).map((name) => ({
    name,
    original: Object.getOwnPropertyDescriptor(target, name),
  }))
  for (const name in properties)
    Object.defineProperty(target, name, { configurable: true, ...properties[name] })
  return () => {
    for (const { name, original } of originals.splice(0)) {
      if (original) Object.defineProperty(target, name, original)
      else Reflect.deleteProperty(target, name)
    }
  }
}

/** The key of one of Node's internal fields, found by its value. */
export function symbolWhere(owner: object, matches: (value: unknown) => boolean): symbol | undefined {
  return Object.getOwnPropertySymbols(owner).find((key) => matches(Reflect.get(owner, key)))
}
