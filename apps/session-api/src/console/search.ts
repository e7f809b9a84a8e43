// What a text from the console's search stands for. It may be a session's id, so it is never logged or sent back.
import {
  identify,
  isName,
  OPERATIONS,
  SojournError,
  type HistoryPage,
  type Request,
  type SessionPage,
} from '#contract'
import type { Caller, SessionNode } from '#engine'
import { invalid } from '#host'
import { possibleIdsIn } from '../verify/cookie-ids.js'

export interface Matches {
  /** The sessions, live or ended, whose id is in the text or whose handle starts with it. */
  handles: string[]
  /** Whether a session has had the text as its principal. Null while a partition is out of reach. */
  isPrincipal: boolean | null
}

type Selection = Pick<Request<'find'>, 'principal' | 'handlePrefix' | 'limit'>

/** Each costs a query. */
const MAX_IDS = 16
const TOO_LONG =
  `the text is too long to search whole, and its ${MAX_IDS} likeliest values are no session's id. ` +
  "Paste only the session's cookie"
const MAX_HANDLES = 100
const TYPES = ['created', 'principalChanged', 'invalidated', 'expired']

/** A query that fails hides nothing that another has found. */
export async function search(node: SessionNode, caller: Caller, text: string): Promise<Matches> {
  const possibleIds = possibleIdsIn(text)
  const ids = possibleIds.slice(0, MAX_IDS)
  const prefixes = [text.toLowerCase(), ...ids.map((id) => identify(caller.application.name, id).handle)]
  const results = await Promise.allSettled([
    isName(text) ? handlesOf(node, caller, { principal: text, limit: 1 }) : [],
    ...prefixes
      .filter((prefix) => OPERATIONS.find.request.safeParse({ handlePrefix: prefix }).success)
      .map((handlePrefix) => handlesOf(node, caller, { handlePrefix, limit: MAX_HANDLES })),
  ])
  const [owned, ...found] = results.map((result) => (result.status === 'fulfilled' ? result.value : null))
  const handles = [...new Set(found.flatMap((each) => each ?? []))]
  const isPrincipal = owned ? owned.length > 0 : null

  if (handles.length === 0 && !isPrincipal) {
    const failure = results.find((result) => result.status === 'rejected')
    if (failure) throw failure.reason
    if (possibleIds.length > MAX_IDS) throw invalid(TOO_LONG)
  }
  return { handles, isPrincipal }
}

/** Looks among the live sessions and in the history, as far as the key and the node allow. */
async function handlesOf(node: SessionNode, caller: Caller, selection: Selection): Promise<string[]> {
  const ask = async <Page>(method: 'find' | 'history', more: object): Promise<Page> =>
    JSON.parse((await node.call(caller, method, { ...selection, ...more })).json) as Page
  const mayList = caller.scopes.includes('admin')
  const [live, past] = await Promise.all([
    mayList ? ask<SessionPage>('find', { withAttributes: false }) : undefined,
    ask<HistoryPage>('history', { type: TYPES }).catch((error: unknown) => {
      if (!mayList || !lacksHistory(error)) throw error
    }),
  ])
  return [...(live?.sessions ?? []), ...(past?.events ?? [])].map(({ handle }) => handle)
}

function lacksHistory(error: unknown): boolean {
  return error instanceof SojournError && (error.code === 'FORBIDDEN' || error.noHistory === true)
}
