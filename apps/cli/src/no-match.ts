import type { HistoryPage, Stats } from '#contract'
import type { Remote } from './remote.js'
import { remark } from './terminal.js'

const EXACTLY = 'has exactly this name, in the same case and spelling.'

/** Says why an erasure by principal found nothing. An erased name leaves no trace, so that cause cannot be ruled out. */
export async function explainNothingErased(remote: Remote): Promise<void> {
  remark(`No session ${EXACTLY} If it was erased before, nothing of it is left.`)
  await sayIfNoPrincipals(remote)
}

/** Says why a revocation by principal ended nothing, unless the cause is one of its other selectors. */
export async function explainNothingRevoked(remote: Remote, principal: string): Promise<void> {
  const live = await askIfPossible<{ count: number }>(remote, 'v1/sessions/count', { principal })
  if (live?.count !== 0) return
  const past = await askIfPossible<HistoryPage>(remote, 'v1/history', { principal, limit: 1 })
  if (past?.events.length) return remark('This name has had sessions, but is logged in to none now.')
  remark(`No ${past ? '' : 'live '}session ${EXACTLY}`)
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
