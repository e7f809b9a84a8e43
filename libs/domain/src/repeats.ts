// Deduplication: a command that has a command id applies at most once, however often it is sent.
import { COMMAND_MEMORY_MS, COMMAND_MEMORY_SIZE, includes, newestAt, oldestAt } from './command-memory.js'
import type { Session } from './session.js'

/** Added to the age of a retry, to allow for clock skew between nodes. */
const RETRY_SKEW_MS = 1000
/** After waiting this long, a first attempt may already have been applied through a retry on another node. */
export const LONG_WAIT_MS = 30_000

export type Memory = 'applied' | 'new' | 'forgotten'

/** One attempt at a command. */
export interface Attempt {
  /** The hash under which a session remembers the command. Undefined if there is no command id. */
  hash: string | undefined
  receivedAt: number
  /** On a retry, how long before `receivedAt` the command was first sent. */
  elapsedMs: number | undefined
}

/**
 * Whether a command has been applied. Returns `forgotten` if the session may have dropped a command sent at
 * `firstSentAt`, because a minute has passed or too many others followed. Running it could then apply it twice.
 */
export function recallCommand(session: Session, hash: string, firstSentAt = Infinity): Memory {
  const { commands } = session
  if (includes(commands, hash)) return 'applied'
  if (firstSentAt <= session.committedAt - COMMAND_MEMORY_MS) return 'forgotten'
  return commands.count >= COMMAND_MEMORY_SIZE && oldestAt(commands) >= firstSentAt ? 'forgotten' : 'new'
}

/** Like `recallCommand`, but a first attempt that is decided promptly is never reported as `forgotten`. */
export function recallAttempt(
  session: Session,
  { hash, receivedAt, elapsedMs }: Attempt,
  now: number,
): Memory {
  if (!hash) return 'new'
  const firstSentAt = receivedAt - (elapsedMs ?? 0) - RETRY_SKEW_MS
  const mayBeRepeat = elapsedMs !== undefined || now - firstSentAt > LONG_WAIT_MS
  return recallCommand(session, hash, mayBeRepeat ? firstSentAt : undefined)
}

/** The hash of the command that ended the session. If that had none, it can be that of one in the same millisecond. */
export function endedBy({ ended, commands, committedAt }: Session): string | undefined {
  return ended ? newestAt(commands, committedAt) : undefined
}
