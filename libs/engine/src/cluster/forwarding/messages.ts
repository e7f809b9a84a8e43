// What nodes say to each other, under the message pattern `sojourn.forward`. Nodes of different releases run side by
// side, so fields are only ever added.
import type { ErrorCode, Method } from '#contract'
import type { Scope } from '#settings'
import type { Hop } from '../procedure.js'

export interface Addressed {
  /** The member that it is meant for. An address can pass to another process. */
  to: string
  /** Shows that the sender has a cluster key. */
  proof?: string
}

/** Opens a connection, and later asks whether it is alive. */
export interface Hello extends Addressed {
  nonce: string
}

export interface Welcome {
  /** Shows that the holder has a cluster key too. */
  proof?: string
}

/** A whole call about one session, or a procedure. */
export type ForwardedWork = { partition: number; args: unknown } & (
  { method: Method } | { procedure: string }
)

export type Forwarded = Addressed &
  ForwardedWork & {
    caller: { application: string; actor: string | null; scopes: readonly Scope[] }
    timeoutMs: number
    hop: Hop
  }

export type NodeMessage = Hello | Forwarded

export interface SuccessReply {
  result: unknown
  /** It appended a commit. */
  sent?: boolean
  /** What its rows count against an answer budget. */
  rowBytes?: number
}

export interface FailureReply {
  error: { code: ErrorCode; message: string }
  /** Set if this holder could not finish, and another might. */
  why?: string
}
