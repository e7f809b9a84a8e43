import type { Socket } from 'node:net'
import type { onRequestHookHandler } from 'fastify'
import type { Peers } from './peers.js'

/** The most pipelined requests that may wait, on all connections together. Each takes a few kilobytes. */
const MAX_WAITING = 4096

/**
 * Serves an anonymous connection's pipelined requests one at a time. Node would start every request that it has read at
 * once, and buffer each response until the earlier ones had been sent.
 */
export function takeInTurn(peers: Peers): onRequestHookHandler {
  const waitingOn = new WeakMap<Socket, { count: number }>()
  let total = 0

  function lineOf(socket: Socket): { count: number } {
    const known = waitingOn.get(socket)
    if (known) return known
    const line = { count: 0 }
    waitingOn.set(socket, line)
    socket.once('close', () => {
      total -= line.count
      line.count = 0
    })
    return line
  }

  return ({ socket }, { raw: response }, done) => {
    // A response is given the socket when those before it have been sent.
    const peer = response.socket ? undefined : peers.of(socket)
    if (!peer || peers.hasKey(peer)) return done()
    if (socket.destroyed) return
    if (total >= MAX_WAITING) return peers.drop(peer, 'unread')

    const line = lineOf(socket)
    line.count++
    total++
    response.once('socket', () => {
      if (socket.destroyed) return
      line.count--
      total--
      // Deferred, because Node is still assigning the socket, and so that other connections get a turn.
      setImmediate(done)
    })
  }
}
