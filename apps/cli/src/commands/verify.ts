import type { Command } from 'commander'
import { CommandError } from '../failure.js'
import { counted, runTool, toolCommand } from '../run-tool.js'
import { print, printJson, Table } from '../terminal.js'
import type { PartitionReport } from '../tools/verify.js'

const COLUMNS: Record<string, (report: PartitionReport) => number> = {
  PARTITION: ({ partition }) => partition,
  FROM: ({ from }) => from,
  UNTIL: ({ until }) => until,
  APPLIED: ({ records }) => records.applied,
  SKIPPED: ({ records }) => records.skipped,
  BARRIERS: ({ records }) => records.barrier,
  TOMBSTONES: ({ records }) => records.tombstone,
  ERASURES: ({ records }) => records.erasure,
  FOREIGN: ({ records }) => records.foreign,
  SESSIONS: ({ sessions }) => sessions,
  SNAPSHOTS: ({ snapshots }) => snapshots,
}

export function verify(program: Command): void {
  toolCommand(program, 'verify', 'fold the log from its base, and check every snapshot')
    .option('--json', 'print JSON')
    .action(async ({ json }: { json?: boolean }, command: Command) => {
      const partitions = await runTool(command, (tools, ...given) => tools.verify(...given))
      const faults = partitions.flatMap((report) =>
        report.faults.map((fault) => `Partition ${report.partition}: ${fault}`),
      )
      if (json) await printJson({ ok: faults.length === 0, partitions })
      else {
        const rows = partitions.map((report) => Object.values(COLUMNS).map((cell) => cell(report)))
        await new Table(Object.keys(COLUMNS)).print(rows)
        await print(...(faults.length > 0 ? faults : ['No faults.']))
      }
      if (faults.length > 0) throw new CommandError(`found ${counted(faults.length, 'fault')}`)
    })
}
