import type { Attributes, Changes, Device } from '#contract'

export interface LoginOptions {
  authType?: string
  /** Metadata that is kept apart from the attributes. */
  notes?: Attributes
  maxInactiveSeconds?: number
  /** How long this login's cookie lasts, in place of the option `cookie.maxAgeSeconds`: "remember me". */
  maxAgeSeconds?: number
  /** What `devices()` shows for this login. Default: the request's browser and address. A message has neither. */
  device?: Changes['device']
}

/**
 * The session of one request or message. Changes to it are committed after the handler has returned and before the
 * response is sent. Times are ISO 8601 in UTC.
 */
export interface RequestSession<A extends object = Attributes> {
  /** Change these in place. Only the changes are sent, and the first change creates the session. */
  readonly attributes: Partial<A>
  /** Metadata, which `login` writes. It is frozen. */
  readonly notes: Readonly<Attributes>
  readonly principal: string | null
  readonly authType: string | null
  /** The time of the last login, a repeated one too. Null without one, and for a login moved from another store. */
  readonly authenticatedAt: string | null
  /** Undefined until the session is stored. */
  readonly createdAt: string | undefined
  /** When the session ends if it is not used again. Null if it never does, and undefined until it is stored. */
  readonly expiresAt: string | null | undefined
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
  /** Aborts within 2 s of the session's end, or after 30 s of an outage, while the request, call or socket is open. */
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

  /** The live sessions of this principal, this one first. Like the next two, it first saves a pending login. */
  devices(): Promise<Device[]>
  /** Ends one of `devices()`, and no other session. The handle of this one logs it out. */
  logoutDevice(handle: string): Promise<{ ended: number }>
  /** Ends all of `devices()` but this one. */
  logoutOthers(): Promise<{ ended: number }>
}
