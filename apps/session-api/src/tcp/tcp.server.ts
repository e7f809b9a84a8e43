import type { Socket } from 'node:net'
import { ServerTCP } from '@nestjs/microservices'
import { lastValueFrom } from 'rxjs'
import { until } from '#async'
import type { SessionNode } from '#engine'
import { DRAIN_MS, type Binding } from '#host'
import { ClientConnection, type ConnectionContext } from './connection.js'
import { Patterns } from './patterns.js'

/**
 * Nest's TCP transport, with its own handling of each connection. The stock one would parse and stringify every
 * answer, set no bound on unfinished frames, and quote a malformed frame in the log.
 */
export class TcpServer extends ServerTCP {
  private readonly connections = new Set<ClientConnection>()
  private readonly context: ConnectionContext

  constructor(
    { address, tls }: Binding,
    port: number,
    { node, ...shared }: Omit<ConnectionContext, 'patterns'> & { node: SessionNode },
  ) {
    super({ host: address, port, tlsOptions: tls })
    const patterns = new Patterns(node, shared.logger, (pattern, payload, context) => {
      const result = this.messageHandlers.get(pattern)?.(payload, context) as Promise<string> | undefined
      return result && lastValueFrom(this.transformToObservable(result))
    })
    this.context = { ...shared, patterns }
    shared.peers.watch(this.server)
  }

  override bindHandler(socket: Socket): void {
    const peer = this.context.peers.of(socket)
    // A TLS handshake may end after the shutdown has begun.
    if (!peer || !this.server.listening) return void socket.destroy()
    const connection = new ClientConnection(peer, this.context)
    this.connections.add(connection)
    socket.once('close', () => this.connections.delete(connection))
  }

  override async close(): Promise<void> {
    this.server.close()
    this.connections.forEach((connection) => connection.drain())
    await until(() => this.connections.size === 0, { ms: DRAIN_MS })
    this.connections.forEach((connection) => connection.destroy())
    await super.close()
  }
}
