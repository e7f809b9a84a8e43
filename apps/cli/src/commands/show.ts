import type { Command } from 'commander'
import type { InspectedSession } from '#contract'
import { Remote, remoteCommand, sessionPath, type RemoteOptions } from '../remote.js'
import { print, printJson, Table } from '../terminal.js'

export function show(program: Command): void {
  remoteCommand(program, 'show <handle>', 'show one session')
    .option('--at <time>', 'as it was at this ISO 8601 time')
    .action(async (handle: string, options: RemoteOptions & { at?: string }) => {
      const session = await new Remote(options).call<InspectedSession>('GET', sessionPath(handle), {
        at: options.at,
      })
      if (options.json) return printJson(session)

      const { attributes, notes, secretAttributes = [], secretNotes = [], ...fields } = session
      await new Table().print(Object.entries(fields))
      for (const [heading, values] of Object.entries({ ATTRIBUTE: attributes, NOTE: notes })) {
        const rows = Object.entries(values).map(([name, value]) => [name, JSON.stringify(value)])
        rows.push(
          ...(values === attributes ? secretAttributes : secretNotes).map((name) => [name, '(secret)']),
        )
        if (rows.length > 0) await print('')
        await new Table([heading, 'VALUE']).print(rows)
      }
    })
}
