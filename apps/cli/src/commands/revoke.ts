import type { Command } from 'commander'
import { changeAll } from '../bulk-change.js'
import { CommandError } from '../failure.js'
import { withFilter, type UserOptions } from '../filter-options.js'
import { explainNothingRevoked } from '../no-match.js'
import { Remote, remoteCommand, type RemoteOptions } from '../remote.js'
import { counted, print, printJson } from '../terminal.js'

type RevokeOptions = RemoteOptions & UserOptions

export function revoke(program: Command): void {
  withFilter(remoteCommand(program, 'revoke [handle]', 'end one session, or all that match'))
    .option('--all', "end all of the application's sessions")
    .action(async (handle: string | undefined, { url, apiKey, json, ...filter }: RevokeOptions) => {
      if (handle === undefined && Object.keys(filter).every((name) => name === 'except')) {
        throw new CommandError('say what to revoke: a handle, a selector such as --principal, or --all')
      }
      const remote = new Remote({ url, apiKey })
      const { ended } = await changeAll<{ ended: number }>(({ commandId, ...resumption }) =>
        remote.call('DELETE', 'v1/sessions', { ...filter, handle, ...resumption }, { commandId }),
      )
      await (json ? printJson({ ended }) : print(`Ended ${counted(ended, 'session')}.`))
      if (ended === 0 && filter.principal !== undefined) await explainNothingRevoked(remote, filter)
    })
}
