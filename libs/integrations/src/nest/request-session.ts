import type { Attributes, Changes } from '#contract'

export interface LoginOptions {
  authType?: string
  /** Metadata that is kept apart from the attributes, such as the device. */
  notes?: Attributes
  maxInactiveSeconds?: number
  /** How long this login's cookie lasts, in place of the module's `cookie.maxAgeSeconds`: "remember me". */
  maxAgeSeconds?: number
}

/**
 * The session of one request or message. Changes to it are committed after the handler has returned and before the
 * response is sent.
 */
export interface RequestSession<A extends object = Attributes> {
  /** Change these in place. Only the changes are sent, and the first change creates the session. */
  readonly attributes: Partial<A>
  readonly principal: string | null
  readonly authType: string | null
  /** True if the request came without a live session. */
  readonly isNew: boolean
  /**
   * True for an event whose sender has since lost the session: it has ended, or has another id or user. This is then
   * the session as it was when the ticket was made, without its secret attributes. Changes to it are not saved.
   */
  readonly hasEnded: boolean
  /** The session's public name, such as for `revoke({ except })`. Undefined until the session is stored. */
  readonly handle: string | undefined
  /** The secret that opens the session. Undefined until the session is stored. Changes when a login is saved. */
  readonly id: string | undefined
  /** Aborts within 2 s of the session's end, for as long as the request, the call or the socket is open. */
  readonly signal: AbortSignal

  /** Sets the principal and renews the id. If the session is another user's, ends it and starts a new session. */
  login(principal: string, options?: LoginOptions): void
  /** Ends the session. Anything that is written afterwards begins a new one. */
  logout(): void
  /** Adds to a number atomically, so that concurrent requests all count. `attributes` shows the sum after the save. */
  increment(name: keyof A & string, by?: number): void
  /** Returns the id, encrypted with an expiry, for a message that will be stored. Save a new session or login first. */
  ticket(options?: { ttlSeconds?: number }): string
  /** Commits now, so that you can read the new `id` or catch an error. If it fails, the changes are not retried. */
  save(): Promise<void>
}

export type Login = Pick<Changes, 'principal' | 'authType' | 'notes' | 'removeNotes' | 'maxInactiveSeconds'>
