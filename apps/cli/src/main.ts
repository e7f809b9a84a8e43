#!/usr/bin/env node
import { createRequire } from 'node:module'
import { Command } from 'commander'
import { printable } from '#contract'
import { backup } from './commands/backup.js'
import { erase } from './commands/erase.js'
import { groups } from './commands/groups.js'
import { history } from './commands/history.js'
import { key } from './commands/key.js'
import { list } from './commands/list.js'
import { relay } from './commands/relay.js'
import { replay } from './commands/replay.js'
import { restore } from './commands/restore.js'
import { revoke } from './commands/revoke.js'
import { scavenge } from './commands/scavenge.js'
import { serve } from './commands/serve.js'
import { show } from './commands/show.js'
import { snapshot } from './commands/snapshot.js'
import { status } from './commands/status.js'
import { tail } from './commands/tail.js'
import { verify } from './commands/verify.js'
import { describeFailure } from './failure.js'

/** Each function adds one command to the program. A command imports its heavy modules only when it runs. */
const GROUPS: Record<string, ((program: Command) => void)[]> = {
  'Run a process:': [serve, scavenge, relay],
  'Ask a running node:': [list, show, revoke, erase, history, tail, status, groups],
  'Work on the log itself:': [replay, verify, snapshot, backup, restore],
  'Administer:': [key],
}

// EPIPE is not a failure: a reader such as `head` has closed the pipe.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') console.error(`sojourn: cannot write the output: ${error.message}`)
  process.exit(error.code === 'EPIPE' ? 0 : 1)
})
process.stderr.on('error', () => {})

const { version } = createRequire(import.meta.url)('sojourn-sessions/package.json') as { version: string }
const program = new Command('sojourn')
  .description('An event-sourced session service')
  .version(version)
  .configureOutput({
    // Strips the value from an unknown option, since commander would print the key of a misspelt `--api-key=…`.
    outputError: (text, write) =>
      write(
        `sojourn: ${printable(
          text
            .replace(/^error: |(?<='--[\w-]*)=.*(?=')/gs, '')
            .trim()
            .replace('\n', ' '),
        )}\n`,
      ),
  })
for (const [heading, commands] of Object.entries(GROUPS)) {
  program.commandsGroup(heading)
  for (const add of commands) add(program)
}

try {
  await program.parseAsync()
} catch (error) {
  process.stderr.write(`sojourn: ${describeFailure(error)}\n`, () => process.exit(1))
}
