// What a client is told so that it can send each call straight to a node that holds its session.

/** The answer to `sojourn.ping`. */
export interface Pong {
  ready: boolean
  /** The node's member id. Present only in a cluster that is divided into shares. */
  member?: string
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
