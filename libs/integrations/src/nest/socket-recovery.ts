// With `connectionStateRecovery`, socket.io gives a client that returns its rooms, and sends it the broadcasts that it
// missed, as it constructs the socket. That is before any middleware runs, so this takes a step ahead of it.
//
// The client returns with a private id, the `pid`, under which its state is kept. Ours begins with the handle of the
// client's session, so that any instance can tell whose state it asks for.
import type { IncomingMessage } from 'node:http'

/** The internals of socket.io's server, namespace, or parent of dynamic namespaces. */
export interface Namespace {
  _add?(client: { request?: IncomingMessage }, auth: { pid?: unknown }, connected: unknown): unknown
  createChild?(name: string): Namespace
  sockets?: Namespace
}

export interface RecoverableSocket {
  /** Undefined unless recovery is turned on. */
  pid?: string
  recovered?: boolean
}

/** Gives the handle of the session that a client would be admitted with, if any. */
type HandleOf = (client: object) => Promise<string | undefined>

/** Call it in a middleware, before the client is told its `pid`. */
export function tieToSession(socket: RecoverableSocket, handle: string): void {
  if (socket.pid && !socket.recovered) socket.pid = `${handle}.${socket.pid}`
}

/** Makes a client connect as a new one, unless it still has the session that its state is tied to. */
export function guardRecovery(server: Namespace, handleOf: HandleOf): void {
  const namespace = server.sockets?._add ? server.sockets : server
  const createChild = namespace.createChild?.bind(namespace)
  if (createChild)
    namespace.createChild = (name) => {
      const child = createChild(name)
      guardRecovery(child, handleOf)
      return child
    }

  const add = namespace._add?.bind(namespace)
  if (!add) return
  namespace._add = async (client, auth, connected) => {
    const { pid, ...withoutPid } = auth
    if (typeof pid !== 'string' || !pid.includes('.')) return add(client, auth, connected)
    const handle = await handleOf({ handshake: { headers: client.request?.headers ?? {}, auth } })
    return add(client, handle && pid.startsWith(`${handle}.`) ? auth : withoutPid, connected)
  }
}
