/** A shared symbol, since a client and an integration can come from different copies of the package. */
export const BEFORE_CLOSE = Symbol.for('sojourn.beforeClose')

export interface Closing {
  /** Work in the background that still needs the client. `close` calls each, and waits for it. */
  readonly [BEFORE_CLOSE]: Set<() => Promise<void>>
}
