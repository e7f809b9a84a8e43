import type { Command } from 'commander'
import { untilDone } from '#client/core'
import type { ErasureResult } from '#contract'
import { CommandError } from '../failure.js'
import { explainNothingErased } from '../no-match.js'
import { Remote, remoteCommand, type RemoteOptions } from '../remote.js'
import { canAsk, confirm, counted, print, printJson, remark } from '../terminal.js'

interface EraseOptions extends RemoteOptions {
  principal?: string
  dryRun?: true
  yes?: true
}

export function erase(program: Command): void {
  remoteCommand(
    program,
    'erase [handle]',
    "erase one session, or all of a principal's, from the history for good",
  )
    .option('--principal <name>', 'every session that this principal has had')
    .option('--dry-run', 'say what would be erased, and change nothing')
    .option('--yes', 'do not ask before erasing sessions that another user has been logged in to')
    .action(async (handle: string | undefined, options: EraseOptions) => {
      const { principal, json, dryRun, yes } = options
      if ((handle === undefined) === (principal === undefined))
        throw new CommandError('say what to erase: either a handle or --principal')
      const remote = new Remote(options)
      const run = (dryRun?: true): Promise<ErasureResult> =>
        untilDone((resumption) =>
          remote.post('v1/erasures', { handle, principal, dryRun, after: resumption?.after }),
        )

      if (!dryRun && !yes && canAsk()) {
        const plan = await run(true)
        if (plan.shared > 0 && !(await confirm(`${planOf(plan)} This cannot be undone. Erase?`)))
          throw new CommandError('nothing was erased')
      }

      const result = await run(dryRun)
      await (json ? printJson(result) : print(dryRun ? planOf(result) : outcomeOf(result)))
      if (result.warning) remark(`Warning: ${result.warning}.`)
      if (result.erased > 0) return
      if (principal !== undefined) await explainNothingErased(remote)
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
