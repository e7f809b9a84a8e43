/** Identifies the value that an interceptor is given. */
export interface ValueContext {
  handle: string
  kind: 'attribute' | 'note'
  name: string
  /** The value is a secret attribute's, so its bytes are already sealed under the session's id. */
  secret?: true
}

/**
 * One stage between a value's JSON text and its stored bytes. Stages run by ascending `bit` on a write and by
 * descending `bit` on a read, so no change of settings can reorder the stages of a stored value.
 */
export interface ValueInterceptor {
  name: string
  /** 0 to 7, and permanent: it is stored with each value. Metering has 0, compression 3 and encryption 6. */
  bit: number
  /** Returns the bytes for the next stage, or undefined to leave this value unchanged. */
  write(data: Buffer, context: ValueContext): Buffer | undefined
  /** Undoes `write`. Called only for a value for which `write` returned bytes. */
  read(data: Buffer, context: ValueContext): Buffer
  start?(): void | Promise<void>
  stop?(): void | Promise<void>
  /** Called every few seconds while the node runs. */
  heartbeat?(): void | Promise<void>
}

export class UnreadableValue extends Error {
  override readonly name = 'UnreadableValue'

  /** `lacking` means that the value may be intact, and only a key, an interceptor or the session's id is missing. */
  constructor(
    message: string,
    readonly lacking: boolean,
    options?: ErrorOptions,
  ) {
    super(message, options)
  }
}
