import { LIMITS } from '#contract'

/** Warnings for the cases in which a store deliberately behaves differently from connect-redis. */
const WARNINGS = {
  SOJOURN_SESSION_ENDED:
    'A write to a session that had ended was dropped. After a logout or an expiry a session stays ended, ' +
    'so that a slow request or a socket cannot bring it back.',
  SOJOURN_IDLE_TIMEOUT:
    "A session whose cookie has no maxAge ends after Sojourn's idle timeout, where connect-redis keeps it " +
    'for a day. Give the cookie a maxAge, or the store the option maxInactiveSeconds.',
  SOJOURN_NO_PRINCIPAL:
    'A logged-in session has no principal, so find and revoke cannot select it by its user. Give the store a ' +
    `principal option that returns the user's id, as a string of at most ${LIMITS.nameLength} characters.`,
  SOJOURN_NO_IDS:
    'store.all() gives sessions without their ids, which Sojourn does not store. ' +
    "Change other users' sessions with sessions.amend(), and end them with sessions.revoke().",
  SOJOURN_NOT_MOVED: 'A session stays in the old store, because Sojourn refused it.',
  SOJOURN_FOREIGN_KEYS:
    'migrateAll() or logoutUser() left keys in the old store, because their ids have a prefix of their own, as ' +
    "another application's would. If your own ids have one, say which are yours with that method's option ownsId.",
  SOJOURN_NOT_A_SESSION:
    'migrateAll() left entries in the old store, and counted them as failed, because they cannot be read as sessions.',
  SOJOURN_OLD_COPY:
    'A session has moved, but its copy in the old store could not be removed. The copy opens nothing ' +
    'while migrateFrom is set.',
} as const

export type Warn = (code: keyof typeof WARNINGS, detail?: string) => void

/** Gives each warning once, as a process warning, which Node prints unless the application handles it. */
export function warnOnce(): Warn {
  const given = new Set<string>()
  return (code, detail) => {
    if (given.has(code)) return
    given.add(code)
    process.emitWarning(WARNINGS[code], { type: 'SojournWarning', code, detail })
  }
}
