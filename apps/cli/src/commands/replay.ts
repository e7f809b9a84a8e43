import { Option, type Command } from 'commander'
import { counted, runTool, toolCommand } from '../run-tool.js'
import { print, remark } from '../terminal.js'
import type { ReplayQuery } from '../tools/replay.js'

export function replay(program: Command): void {
  toolCommand(program, 'replay', 'print the events that applied, from the log itself')
    .option('--application <name>', "only this application's events")
    .option('--handle <handle>', "only this session's events")
    .option('--principal <name>', "only this user's events")
    .option('--type <a,b>', 'only events of these types', (list) =>
      list.split(',').map((type) => type.trim()),
    )
    .option('--since <time>', 'only from this ISO 8601 time')
    .option('--until <time>', 'only before this time')
    .addOption(
      new Option('--format <format>', 'JSON Lines or CSV').choices(['jsonl', 'csv']).default('jsonl'),
    )
    .addOption(new Option('--json').conflicts('format').hideHelp())
    .action(async (options: ReplayQuery & { format: 'jsonl' | 'csv' }, command: Command) => {
      const { events, unreadable, keptFrom } = await runTool(command, (tools, settings, around) => {
        // The heading is printed with the first page, so that a command that fails before then prints nothing.
        const heading = [tools.CSV_HEADING]
        const emit = (page: string[]): Promise<void> =>
          options.format === 'csv' ? print(...heading.splice(0), ...page.map(tools.csvRow)) : print(...page)
        return tools.replay(settings, options, emit, around)
      })
      remark(`${counted(events, 'event')}.${keptFrom ? ` History is kept from ${keptFrom}.` : ''}`)
      if (unreadable > 0)
        remark(
          `The values of ${counted(unreadable, 'event')} are left out: check encryptionKeys and interceptors.`,
        )
    })
}
