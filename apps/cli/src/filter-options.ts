import type { Command } from 'commander'

/** The selectors that `list` and `revoke` share. Their names are those of the query parameters. */
export function withFilter(command: Command): Command {
  return command
    .option('--principal <name>', "only this user's sessions")
    .option('--issuer <name>', 'not those to which another provider gave that principal')
    .option('--attribute <name>', 'only those in which this attribute has the --value')
    .option('--value <json>', 'only where that attribute has this value: JSON, or else plain text')
    .option('--idle-seconds <n>', 'only those idle for this long')
    .option('--created-before <time>', 'only those created before this ISO 8601 time')
    .option('--except <handle>', 'spare this session')
}
