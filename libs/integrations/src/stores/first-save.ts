import { SojournError } from '#contract'
import { type Draft, isSessionObject, type SessionData } from './context.js'
import type { SavingContext } from './saving-context.js'
import type { SessionWriter } from './session-writer.js'
import type { Login } from './user-change.js'

export type Location = 'sojourn' | 'old store'

interface FirstSave {
  id: string
  /** The object that the store was given. */
  data: SessionData
  draft: Draft
  /** The draft in the old store's format, if there is an old store. */
  oldForm?: SessionData
  login?: Login
}

const REUSED_KEY =
  'set() was given new data for the key of a session that has ended, and an ended session stays ended, so ' +
  'nothing was stored. Use a new key for each session, and end sessions with sessions.revoke() in place of logout markers'

/** Stores data that was not loaded first, and says where. Undefined if it was a late write to an ended session. */
export async function saveFirst(
  { migration, origins, predecessors, warn, idOption }: SavingContext,
  writer: SessionWriter,
  { id, data, draft, oldForm, login }: FirstSave,
): Promise<Location | undefined> {
  const predecessor = isSessionObject(data) ? predecessors.get(data) : origins.predecessorOf(data)
  if (await migration?.storeIfOld(id, oldForm!)) return 'old store'
  if (await writer.createOrReplace(draft, login, predecessor)) return 'sojourn'
  if (isSessionObject(data)) {
    const cause = `${idOption} gave a new session the id of one that has ended, and an ended session stays ended`
    throw new SojournError('SESSION_EXISTS', `${cause}: it must give a new, unguessable id every time`)
  }
  if (!origins.isLoadedFrom(id, data)) throw new SojournError('SESSION_EXISTS', REUSED_KEY)
  warn('SOJOURN_SESSION_ENDED')
  return undefined
}
