// What nodes say to each other, under the message pattern `sojourn.forward`.
import type { ErrorCode, ErrorDetails, Method, Scope } from '#contract'
import type { Hop } from '../procedure.js'

export interface Addressed {
  /** The recipient's member id, since another process may have taken over its address. */
  to: string
  /** Shows that the sender has a cluster key. */
  proof?: string
}

/** The handshake that opens a connection. It is also used as a ping. */
export interface Hello extends Addressed {
  nonce: string
}

export interface Welcome {
  /** Shows that the holder has a cluster key too. */
  proof?: string
  /** The log does not answer the holder. */
  isStalled: boolean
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
  /** The procedure may have appended a commit. */
  sent?: boolean
  /** The size of the result's rows, which the forwarding node counts against its answer budget. */
  rowBytes?: number
}

export interface FailureReply {
  error: { code: ErrorCode; message: string } & ErrorDetails
  /** The reason, if this holder could not finish the work but another holder might. */
  why?: string
}
