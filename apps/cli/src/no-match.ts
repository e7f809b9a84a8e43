import type { HistoryPage, Stats } from '#contract'
import type { UserOptions } from './filter-options.js'
import type { Remote } from './remote.js'
import { remark } from './terminal.js'

const exactly = (what: string): string => `has exactly this ${what}, in the same case and spelling.`

/** Says why an erasure by principal found nothing. An erased name leaves no trace, so that cause cannot be ruled out. */
export async function explainNothingErased(remote: Remote, { issuer }: UserOptions): Promise<void> {
  const what = issuer === undefined ? 'name' : 'name and issuer'
  remark(`No session ${exactly(what)} If it was erased before, nothing of it is left.`)
  await sayIfNoPrincipals(remote)
}

/** Says why a revocation by principal ended nothing, unless the cause is one of its other selectors. */
export async function explainNothingRevoked(
  remote: Remote,
  { principal, issuer }: UserOptions,
): Promise<void> {
  const countLive = async (user: UserOptions): Promise<number | undefined> =>
    (await askIfPossible<{ count: number }>(remote, 'v1/sessions/count', user))?.count
  if ((await countLive({ principal, issuer })) !== 0) return
  if (issuer !== undefined && (await countLive({ principal })) !== 0)
    return remark(`No live session ${exactly('name and issuer')}`)
  const past = await askIfPossible<HistoryPage>(remote, 'v1/history', { principal, limit: 1 })
  if (past?.events.length) return remark('This name has had sessions, but is logged in to none now.')
  remark(`No ${past ? '' : 'live '}session ${exactly('name')}`)
  await sayIfNoPrincipals(remote)
}

async function sayIfNoPrincipals(remote: Remote): Promise<void> {
  const stats = await askIfPossible<Stats>(remote, 'v1/stats')
  if (stats?.hasPrincipals !== false) return
  remark(
    `None of the live sessions of the application "${stats.application}" has a principal. ` +
      'If users are logged in, give its store the option `principal`.',
  )
}

/** The command has succeeded by now, so a missing scope or a lost node only makes the explanation shorter. */
function askIfPossible<T>(remote: Remote, path: string, query = {}): Promise<T | undefined> {
  return remote.call<T>('GET', path, query).catch(() => undefined)
}
