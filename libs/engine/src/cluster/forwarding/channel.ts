import type { Socket } from 'node:net'
import { TLSSocket } from 'node:tls'
import { NodeConnection, type ConnectionListener } from '#client/core'
import type { Holder } from '../membership.js'

/** One connection to one holder. This interface separates forwarding from the network. */
export interface Channel {
  /** Resolves once messages can be sent, with a secret that only the two ends know, or with '' without TLS. */
  readonly tlsSecret: Promise<string>
  send(id: string, json: string): void
  /** Drops whatever has not been delivered. */
  abandon(): void
}

export type Connect = (holder: Holder, listener: ConnectionListener) => Channel

/**
 * Connects to a node's TCP port. The holder's certificate is not what identifies it, since that seldom names the
 * address of each node. Instead both ends sign the TLS session's secret with the cluster key. Someone in the middle
 * would have two sessions with two secrets, so neither end would accept the other's proof.
 */
export const connectTcp: Connect = ({ tcp, tls }, listener) => {
  const colon = tcp.lastIndexOf(':')
  const host = tcp.slice(0, colon).replace(/^\[(.*)\]$/, '$1')
  const target = { host, trustedName: host, port: Number(tcp.slice(colon + 1)) }
  const connection = new NodeConnection(target, tls && { rejectUnauthorized: false }, listener)
  const { socket } = connection
  const uncork = (): void => socket.uncork()
  return {
    tlsSecret: new Promise((resolve) =>
      socket.once(tls ? 'secureConnect' : 'connect', () => resolve(tlsSecretOf(socket))),
    ),
    send(id, json) {
      // Cork the socket, so that the calls of one batch are written in one system call.
      if (socket.writableCorked === 0) {
        socket.cork()
        process.nextTick(uncork)
      }
      connection.send(id, 'forward', json)
    },
    abandon: () => connection.abandon(),
  }
}

/** The channel binding of RFC 9266. */
export function tlsSecretOf(socket: Socket): string {
  if (!(socket instanceof TLSSocket)) return ''
  return socket.exportKeyingMaterial(32, 'EXPORTER-Channel-Binding', Buffer.alloc(0)).toString('base64url')
}
