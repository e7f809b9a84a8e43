import { readFileSync } from 'node:fs'
import type { Server, Socket } from 'node:net'
import { Server as TlsServer } from 'node:tls'
import { SojournError } from '#contract'
import type { Logger } from '#log'
import type { Metrics } from '#metrics'
import type { Settings } from '#settings'
import { Peer, PeerGroup, type KeyOwner } from './peer.js'

const MIB = 1024 * 1024
const MAX_KEYED = 50_000
const MAX_ANONYMOUS = 4096
const KEYED_UNFINISHED_BYTES = 128 * MIB
const ANONYMOUS_UNFINISHED_BYTES = 32 * MIB
/** Past this much output that waits to be read, peers that have read nothing for a few seconds are dropped. */
const MAX_UNSENT_BYTES = 256 * MIB
const UNREAD_SECONDS = 2

const REASONS = {
  connections: 'there are too many connections',
  unfinished: 'too many bytes of unfinished requests are held',
  slow: 'a request took too long to arrive',
  unread: 'it does not read its answers',
}
type Reason = keyof typeof REASONS

/**
 * Limits the connections to both ports, and the bytes buffered for them. A connection is anonymous until it presents a
 * valid API key. Anonymous connections have separate limits, so they can crowd out only each other. At their limit the
 * oldest is dropped, since a real caller presents its key within moments of connecting.
 */
export class Peers {
  readonly receiveSeconds: number

  private readonly anonymous: PeerGroup
  private readonly keyed: PeerGroup
  /** Keyed by local and remote address and port, which are all that links a TLS socket to its underlying socket. */
  private readonly byEnds = new Map<string, Peer>()
  private readonly bySocket = new WeakMap<Socket, Peer>()
  private readonly dropped: Record<Reason, number> = { connections: 0, unfinished: 0, slow: 0, unread: 0 }
  /** A flood of connections must not become a flood of log lines, so each reason is logged once a second. */
  private readonly logged = new Set<Reason>()
  private readonly timer = setInterval(() => this.sweep(), 1000).unref()

  constructor(
    { maxConnections, maxReceiveSeconds }: Pick<Settings, 'maxConnections' | 'maxReceiveSeconds'>,
    private readonly logger: Logger,
  ) {
    // A quarter of the file descriptors stays free for LevelDB and Kafka.
    const files = openFileLimit()
    const keyed = maxConnections ?? Math.min(MAX_KEYED, Math.floor(files / 2))
    const anonymous = Math.min(MAX_ANONYMOUS, Math.floor(files / 4), keyed)
    this.keyed = new PeerGroup(keyed, KEYED_UNFINISHED_BYTES)
    this.anonymous = new PeerGroup(anonymous, ANONYMOUS_UNFINISHED_BYTES)
    this.receiveSeconds = maxReceiveSeconds
  }

  /** Tracks every connection that the server accepts, from before any TLS handshake. */
  watch(server: Server): void {
    server.prependListener('connection', (socket: Socket) => {
      const peer = this.accept(socket)
      // A handshake gets the same deadline as a request.
      if (server instanceof TlsServer) this.receiving(peer, 0)
    })
    server.prependListener('secureConnection', (socket: Socket) => {
      const peer = this.byEnds.get(endsOf(socket))
      if (!peer) return
      this.bySocket.set((peer.socket = socket), peer)
      this.received(peer)
    })
  }

  /** Returns undefined for a connection that was reset as it was accepted. */
  of(socket: Socket): Peer | undefined {
    return this.bySocket.get(socket)
  }

  hasKey(peer: Peer): boolean {
    return peer.group === this.keyed
  }

  /** Call when a peer presents a valid key. Throws `UNAVAILABLE` at the limit, and the caller must then close it. */
  admit(peer: Peer, owner: KeyOwner): void {
    if (this.hasKey(peer) || peer.socket.destroyed) return
    peer.admittedFor = owner
    const { members, maxMembers } = this.keyed
    if (members.size < maxMembers) return this.keyed.add(peer)
    this.count(peer, 'connections')
    const message = `this node has its limit of ${maxMembers} connections. Nothing was changed`
    throw new SojournError('UNAVAILABLE', message)
  }

  /** Counts a chunk of an incomplete request. Over the limit, drops the peers whose requests began first. */
  receiving(peer: Peer, bytes: number): void {
    const { group } = peer
    group.addPiece(peer, bytes)
    while (group.unfinishedBytes > group.maxUnfinishedBytes)
      this.drop(oldestOf(group.receiving), 'unfinished')
  }

  received(peer: Peer): void {
    peer.group.finish(peer)
  }

  drop(peer: Peer, reason: Reason): void {
    this.count(peer, reason)
    peer.group.remove(peer)
    peer.socket.destroy()
  }

  report(metrics: Pick<Metrics, 'counter' | 'gauge'>): void {
    const { keyed, anonymous } = this
    type ByKind = Record<'keyed' | 'anonymous', number>
    const open = (): ByKind => ({ keyed: keyed.members.size, anonymous: anonymous.members.size })
    const unfinished = (): ByKind => ({ keyed: keyed.unfinishedBytes, anonymous: anonymous.unfinishedBytes })
    metrics.gauge('connections', 'Open connections, by whether they have shown a key', open, 'kind')
    metrics.gauge('connections_limit', 'The setting maxConnections', () => keyed.maxMembers)
    metrics.gauge('unfinished_request_bytes', 'Held of requests that are still arriving', unfinished, 'kind')
    metrics.counter(
      'connections_dropped_total',
      'Connections that a limit ended',
      'reason',
      () => this.dropped,
    )
  }

  stop(): void {
    clearInterval(this.timer)
  }

  private accept(socket: Socket): Peer {
    const peer = new Peer(socket, this.anonymous)
    const ends = endsOf(socket)
    this.addAnonymous(peer)
    this.byEnds.set(ends, peer)
    this.bySocket.set(socket, peer)
    socket.once('close', () => {
      peer.group.remove(peer)
      if (this.byEnds.get(ends) === peer) this.byEnds.delete(ends)
    })
    return peer
  }

  private addAnonymous(peer: Peer): void {
    const { anonymous } = this
    if (anonymous.members.size >= anonymous.maxMembers) this.drop(oldestOf(anonymous.members), 'connections')
    anonymous.add(peer)
  }

  private sweep(): void {
    this.logged.clear()
    // A connection whose key was removed becomes anonymous again, until it presents another key.
    for (const peer of this.keyed.members) if (peer.admittedFor?.isRemoved) this.addAnonymous(peer)
    const all = [...this.anonymous.members, ...this.keyed.members]
    let unsent = all.reduce((sum, { socket }) => sum + socket.writableLength, 0)
    for (const peer of all) {
      peer.secondPassed()
      if (peer.receivingSeconds > this.receiveSeconds) {
        this.drop(peer, 'slow')
      } else if (unsent > MAX_UNSENT_BYTES && peer.unreadSeconds >= UNREAD_SECONDS) {
        unsent -= peer.socket.writableLength
        this.drop(peer, 'unread')
      }
    }
  }

  private count({ socket }: Peer, reason: Reason): void {
    this.dropped[reason]++
    if (this.logged.has(reason)) return
    this.logged.add(reason)
    this.logger.warn({ peer: socket.remoteAddress }, `dropping a connection: ${REASONS[reason]}`)
  }
}

function oldestOf(peers: ReadonlySet<Peer>): Peer {
  return peers.values().next().value!
}

function endsOf({ remoteAddress, remotePort, localAddress, localPort }: Socket): string {
  return `${remoteAddress} ${remotePort} ${localAddress} ${localPort}`
}

/** The process's limit on open files, or Infinity on systems other than Linux. */
function openFileLimit(): number {
  try {
    return Number(/^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1] ?? Infinity)
  } catch {
    return Infinity
  }
}
