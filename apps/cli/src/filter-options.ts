import type { Command } from 'commander'
import { CommandError } from './failure.js'

export interface UserOptions {
  principal?: string
  issuer?: string
}

/** The selectors that `list` and `revoke` share. Their names are those of the query parameters. */
export function withFilter(command: Command): Command {
  return withUser(command, "only this user's sessions")
    .option('--attribute <name>', 'only those in which this attribute has the --value')
    .option('--value <json>', 'only where that attribute has this value: JSON, or else plain text')
    .option('--idle-seconds <n>', 'only those idle for this long')
    .option('--created-before <time>', 'only those created before this ISO 8601 time')
    .option('--except <handle>', 'spare this session')
}

/** An issuer selects nothing by itself. It only says whose user a principal is. */
export function withUser(command: Command, description: string): Command {
  return command
    .option('--principal <name>', description)
    .option('--issuer <name>', 'not those to which another provider gave that principal')
    .hook('preAction', () => {
      const { principal, issuer } = command.opts<UserOptions>()
      if (issuer !== undefined && principal === undefined)
        throw new CommandError('--issuer needs --principal')
    })
}
