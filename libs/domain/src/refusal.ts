/** Thrown when the session's state does not allow a command. No part of the command is applied. */
export class Refusal extends Error {
  constructor(
    readonly code: 'SESSION_EXISTS' | 'VERSION_CONFLICT' | 'INVALID_REQUEST' | 'TOO_LARGE',
    message: string,
  ) {
    super(message)
  }
}
