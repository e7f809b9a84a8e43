import type { Caller, SessionNode } from '#engine'
import { invalid, isObject, type KeyOwner } from '#host'

/** The connection on which a message arrived. */
export interface Sender {
  /** Aborts when the connection ends. */
  readonly gone: AbortSignal
  /** A secret that only the connection's two ends know. Empty without TLS. */
  readonly tlsSecret: string
  /** Counts the connection as authenticated. Throws if the node is at its limit of such connections. */
  showedKey(owner: KeyOwner): void
  showedClusterKey(): void
}

/** What `@Ctx()` injects into a message handler. */
export interface MessageContext {
  sender: Sender
}

/** Checks a message's API key, and counts its connection as authenticated. */
export function callerOf(node: Pick<SessionNode, 'authenticate'>, payload: unknown, sender: Sender): Caller {
  if (!isObject(payload)) throw invalid('the payload must be an object')
  const caller = node.authenticate(typeof payload.apiKey === 'string' ? payload.apiKey : undefined)
  sender.showedKey(caller)
  return caller
}
