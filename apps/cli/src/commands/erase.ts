import type { Command } from 'commander'
import type { ErasureResult } from '#contract'
import { changeAll } from '../bulk-change.js'
import { CommandError } from '../failure.js'
import { withUser, type UserOptions } from '../filter-options.js'
import { explainNothingErased } from '../no-match.js'
import { Remote, remoteCommand, type RemoteOptions } from '../remote.js'
import { canAsk, confirm, counted, print, printJson, remark } from '../terminal.js'

interface EraseOptions extends RemoteOptions, UserOptions {
  dryRun?: true
  yes?: true
}

export function erase(program: Command): void {
  const command = remoteCommand(
    program,
    'erase [handle]',
    "erase one session, or all of a principal's, from the history for good",
  )
  withUser(command, 'every session that this principal has had')
    .option('--dry-run', 'say what would be erased, and change nothing')
    .option('--yes', 'do not ask before erasing sessions that another user has been logged in to')
    .action(async (handle: string | undefined, options: EraseOptions) => {
      const { principal, issuer, json, dryRun, yes } = options
      if ((handle === undefined) === (principal === undefined))
        throw new CommandError('say what to erase: either a handle or --principal')
      const remote = new Remote(options)
      const run = (dryRun?: true): Promise<ErasureResult> =>
        changeAll(({ commandId, ...resumption }) => {
          const body = { handle, principal, issuer, dryRun, ...resumption }
          return remote.call('POST', 'v1/erasures', {}, { body, commandId })
        })

      if (!dryRun && !yes && canAsk()) {
        const plan = await run(true)
        if (plan.shared > 0 && !(await confirm(`${planOf(plan)} This cannot be undone. Erase?`)))
          throw new CommandError('nothing was erased')
      }

      const result = await run(dryRun)
      await (json ? printJson(result) : print(dryRun ? planOf(result) : outcomeOf(result)))
      if (result.warning) remark(`Warning: ${result.warning}.`)
      if (result.erased > 0) return
      if (principal !== undefined) await explainNothingErased(remote, options)
      else remark('No session has this handle, or it was erased before.')
    })
}

function planOf({ erased, shared }: ErasureResult): string {
  const plan = `This would erase ${counted(erased, 'session')}.`
  if (shared === 0) return plan
  return `${plan} Another user has also been logged in to ${shared} of them, and would lose that login and its history.`
}

function outcomeOf({ erased, shared, logClearAt }: ErasureResult): string {
  return [
    `Erased ${counted(erased, 'session')}.`,
    shared > 0 && `Another user had also been logged in to ${shared} of them.`,
    erased > 0 && logClearAt && `The log's own copy is trimmed away by ${logClearAt}.`,
  ]
    .filter(Boolean)
    .join(' ')
}
