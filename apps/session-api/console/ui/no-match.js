import { ask } from '../data/api.js'

/** @import { HistoryPage, Stats } from '#contract' */

/** @type {(issuer?: string) => string} */
const exactly = (issuer) =>
  `has exactly this name${issuer ? ' and provider' : ''}, in the same case and spelling.`
const NO_PRINCIPALS =
  ' None of this application’s live sessions has a principal. If users are logged in, give its store the option “principal”.'

/** @type {(stats: Stats | undefined, sentence: string) => string} */
export const noMatch = (stats, sentence) => sentence + (stats?.hasPrincipals === false ? NO_PRINCIPALS : '')

/** @type {(stats: Stats | undefined, issuer?: string) => string} */
export const noLiveMatch = (stats, issuer) => noMatch(stats, `No live session ${exactly(issuer)}`)

/**
 * An erased name leaves no trace, so that cause cannot be ruled out.
 * @param {{ principal?: string | null, issuer?: string }} target
 */
export async function whyNothingToErase({ principal, issuer }) {
  if (!principal) return 'This session was erased before, or has left the history.'
  return noMatch(
    await askStats(),
    `No session ${exactly(issuer)} If it was erased before, nothing of it is left.`,
  )
}

/** @param {{ principal?: string | null, issuer?: string }} target */
export async function whyNothingToRevoke({ principal, issuer }) {
  if (!principal) return 'This session had already ended.'
  // The history cannot be searched by provider.
  if (issuer) return noLiveMatch(await askStats(), issuer)
  /** @type {HistoryPage | undefined} */
  const past = await askIfPossible('history', { principal, limit: 1 })
  if (past?.events.length) return 'This name has had sessions, but is logged in to none now.'
  return noMatch(await askStats(), `No ${past ? '' : 'live '}session ${exactly()}`)
}

/** @type {() => Promise<Stats | undefined>} */
const askStats = () => askIfPossible('stats', {})

/**
 * A missing scope or a lost node only makes the explanation shorter.
 * @type {<T>(path: string, query: import('../data/api.js').Query) => Promise<T | undefined>}
 */
const askIfPossible = (path, query) => /** @type {Promise<never>} */ (ask(path, query)).catch(() => undefined)
