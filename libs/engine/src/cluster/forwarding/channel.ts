import type { Socket } from 'node:net'
import { TLSSocket } from 'node:tls'
import { SocketChannel, type Channel, type ChannelListener } from '#client/core'

/** A channel to a holder. This interface separates forwarding from the network. */
export interface HolderChannel extends Channel {
  /** Resolves once messages can be sent, with a secret that only the two ends know, or with '' without TLS. */
  readonly tlsSecret: Promise<string>
}

export type Connect = (holder: { tcp: string; tls: boolean }, listener: ChannelListener) => HolderChannel

/**
 * Connects to a node's TCP port. The holder's certificate is not what identifies it, since that seldom names the
 * address of each node. Instead both ends sign the TLS session's secret with the cluster key. Someone in the middle
 * would have two sessions with two secrets, so neither end would accept the other's proof.
 */
export const connectTcp: Connect = ({ tcp, tls }, listener) => {
  const colon = tcp.lastIndexOf(':')
  const host = tcp.slice(0, colon).replace(/^\[(.*)\]$/, '$1')
  const target = { host, trustedName: host, port: Number(tcp.slice(colon + 1)) }
  const channel = new SocketChannel(target, tls && { rejectUnauthorized: false }, listener)
  const { socket } = channel
  const uncork = (): void => socket.uncork()
  return {
    tlsSecret: new Promise((resolve) =>
      socket.once(tls ? 'secureConnect' : 'connect', () => resolve(tlsSecretOf(socket))),
    ),
    send(id, pattern, data) {
      // Cork the socket, so that the calls of one batch are written in one system call.
      if (socket.writableCorked === 0) {
        socket.cork()
        process.nextTick(uncork)
      }
      channel.send(id, pattern, data)
    },
    abandon: () => channel.abandon(),
  }
}

/** The channel binding of RFC 9266. */
export function tlsSecretOf(socket: Socket): string {
  if (!(socket instanceof TLSSocket)) return ''
  return socket.exportKeyingMaterial(32, 'EXPORTER-Channel-Binding', Buffer.alloc(0)).toString('base64url')
}
