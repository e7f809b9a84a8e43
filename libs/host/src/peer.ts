import type { Socket } from 'node:net'

/** The memory overhead of buffering one chunk of a request. It matters because a peer may send a byte at a time. */
const PIECE_BYTES = 128

/** The caller whose API key was presented on a connection. `isRemoved` is set when a reload removes that key. */
export interface KeyOwner {
  readonly isRemoved?: true
}

/** One connection to either port, and the bytes that this process buffers for it. */
export class Peer {
  /** The buffered size of the request that is still arriving. */
  unfinishedBytes = 0
  receivingSeconds = 0
  /** For how long its unsent output has not shrunk. */
  unreadSeconds = 0
  admittedFor: KeyOwner | undefined
  private unsentBytes = 0

  /** With TLS, the socket is replaced by the secure one after the handshake. */
  constructor(
    public socket: Socket,
    public group: PeerGroup,
  ) {}

  /** Call once a second. Counting calls and not clock time keeps a frozen process from timing out its peers. */
  secondPassed(): void {
    const { socket } = this
    // A paused socket does not count: this process stopped reading it, because its responses are backed up.
    if (this.unfinishedBytes > 0 && !socket.isPaused()) this.receivingSeconds++
    const isUnread = this.unsentBytes > 0 && socket.writableLength >= this.unsentBytes
    this.unreadSeconds = isUnread ? this.unreadSeconds + 1 : 0
    this.unsentBytes = socket.writableLength
  }
}

/** Connections that share one set of limits. Both sets keep their oldest first. */
export class PeerGroup {
  readonly members = new Set<Peer>()
  /** The members that are in the middle of sending a request. */
  readonly receiving = new Set<Peer>()
  unfinishedBytes = 0

  constructor(
    readonly maxMembers: number,
    readonly maxUnfinishedBytes: number,
  ) {}

  /** Moves a peer from its current group to this one, along with its unfinished request's bytes and age. */
  add(peer: Peer): void {
    const { unfinishedBytes, receivingSeconds } = peer
    peer.group.remove(peer)
    peer.group = this
    this.members.add(peer)
    if (unfinishedBytes > 0) this.addPiece(peer, unfinishedBytes)
    peer.receivingSeconds = receivingSeconds
  }

  remove(peer: Peer): void {
    this.finish(peer)
    this.members.delete(peer)
  }

  addPiece(peer: Peer, bytes: number): void {
    if (!this.members.has(peer)) return
    this.receiving.add(peer)
    peer.unfinishedBytes += bytes + PIECE_BYTES
    this.unfinishedBytes += bytes + PIECE_BYTES
  }

  finish(peer: Peer): void {
    if (peer.unfinishedBytes === 0) return
    this.receiving.delete(peer)
    this.unfinishedBytes -= peer.unfinishedBytes
    peer.unfinishedBytes = peer.receivingSeconds = 0
  }
}
