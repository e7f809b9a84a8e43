import type { Command } from 'commander'
import { counted, runTool, toolCommand } from '../run-tool.js'
import { print, printJson } from '../terminal.js'

interface Options {
  json?: boolean
  fromTables?: string[]
}

export function backup(program: Command): void {
  toolCommand(program, 'backup <file>', 'copy the sessions and their history to a file')
    .option('--from-tables <dataDir...>', 'read the folders of stopped nodes, and not the log')
    .option('--json', 'print JSON')
    .action(async (file: string, { json, fromTables }: Options, command: Command) => {
      const summary = await runTool(command, (tools, settings, around) =>
        fromTables ? tools.backupFromTables(fromTables, file, around) : tools.backup(settings, file, around),
      )
      if (json) return printJson(summary)
      const { sessions, commits, bytes } = summary
      await print(
        `Wrote ${counted(sessions, 'session')} and ${counted(commits, 'commit')} to ${file} (${counted(bytes, 'byte')}).`,
      )
      if (fromTables)
        await print(
          'If every node was killed, their last 5 s are missing, logouts included. Then do not restore with --keep-sessions.',
        )
    })
}
