import { type Filter, LIMITS, type Session, type Sessions } from '#contract'

/** Every live session that matches, page by page. Needs the `admin` scope. */
export async function* findAll(sessions: Sessions, filter: Filter = {}): AsyncGenerator<Session> {
  let after: string | undefined
  do {
    const page = await sessions.find({ ...filter, limit: LIMITS.pageRows, after })
    yield* page.sessions
    after = page.next ?? undefined
  } while (after !== undefined)
}
