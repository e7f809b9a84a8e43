/** A refusal in the API's terms, `UNREACHABLE` when no node answered, or `BROKEN_LINK` when the address is at fault. */
export class Problem extends Error {
  /** @type {{ href: string, label: string } | undefined} Where to go instead, if asking again cannot help. */
  way

  /**
   * @param {string} code
   * @param {string} detail
   * @param {{ progress?: { count: number, next: string }, noHistory?: true, issuers?: string[] }} [more] The refusal's other fields.
   */
  constructor(code, detail, { progress, noHistory, issuers } = {}) {
    super(detail)
    this.code = code
    this.progress = progress
    /** Set if the node refused because several providers have given the principal. */
    this.issuers = issuers
    this.missingScope = code === 'FORBIDDEN' ? /scope "(\w+)"/.exec(detail)?.[1] : undefined
    this.auditIsOff = noHistory === true
    /** Asking again may help. */
    this.passing = ['UNREACHABLE', 'UNAVAILABLE', 'OUTCOME_UNKNOWN'].includes(code) && !this.auditIsOff
  }

  /** @param {{ code: string, detail: unknown } & ConstructorParameters<typeof Problem>[2]} refusal A node's JSON. */
  static from(refusal) {
    return new Problem(refusal.code, String(refusal.detail), refusal)
  }

  /** @param {unknown} error */
  static of(error) {
    return error instanceof Problem ? error : new Problem('INTERNAL', String(error))
  }
}

/**
 * For `catch`: the refusal with this code becomes null.
 * @type {(code: string) => (error: unknown) => null}
 */
export const nullOn = (code) => (error) => {
  if (Problem.of(error).code === code) return null
  throw error
}
