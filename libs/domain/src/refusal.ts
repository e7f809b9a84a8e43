/** A command that the session's state does not allow. Nothing of it applies. */
export class Refusal extends Error {
  constructor(
    readonly code: 'SESSION_EXISTS' | 'VERSION_CONFLICT' | 'INVALID_REQUEST' | 'TOO_LARGE',
    message: string,
  ) {
    super(message)
  }
}
