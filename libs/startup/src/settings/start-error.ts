/** A start that cannot succeed until the operator changes something. Shown without a stack trace. */
export class StartError extends Error {
  override readonly name = 'StartError'
}
