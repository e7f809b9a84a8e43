// What a client is told so that it can send each call straight to a node that holds its session.

/** The answer to `sojourn.ping`. */
export interface Pong {
  ready: boolean
  /** The node's member id. A node on the embedded log is alone, and gives neither this nor `hasShares`. */
  member?: string
  /** Whether some node of the cluster holds only some partitions. */
  hasShares?: boolean
  /** Set while the log does not answer this node. It is still ready, for `local` reads and in case no other is better. */
  isStalled?: true
}

/** The answer to `sojourn.routes`. */
export interface Routes {
  /** The caller's application, which the client needs to compute a handle from an id. */
  application: string
  /** The number of partitions in the log. */
  partitions: number
  /** The nodes that are ready. */
  nodes: { member: string; tcp: string; partitions: number[] }[]
}

/**
 * A partition's holders, in the order in which every client and every forwarding node tries them. So one replica gets
 * all of a partition's calls and holds its only lease, and the replicas take turns at being first.
 */
export function inOrderOfChoice<Node extends { tcp: string; partitions: number[] }>(
  nodes: readonly Node[],
  partition: number,
): Node[] {
  const holders = nodes.filter(({ partitions }) => partitions.includes(partition))
  // An address outlasts a restart, so the order does too.
  holders.sort((a, b) => Number(a.tcp > b.tcp) - Number(a.tcp < b.tcp))
  const first = (holders[0]?.partitions.indexOf(partition) ?? 0) % holders.length
  return [...holders.slice(first), ...holders.slice(0, first)]
}
