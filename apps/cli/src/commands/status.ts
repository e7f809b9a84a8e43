import type { Command } from 'commander'
import type { Cluster, Member, PartitionHolders, SettingDifference, Stats } from '#contract'
import type { SessionNode } from '#engine'
import { CommandError } from '../failure.js'
import { Remote, remoteCommand, type RemoteOptions } from '../remote.js'
import { print, printJson, Table } from '../terminal.js'

type Health = ReturnType<SessionNode['status']>

const WARNINGS = { noHolder: 'NO HOLDER', oneHolder: 'one holder' }
const NO_TRIMMING =
  'WARNING: nothing trims the log, so it keeps old history and erased sessions. Run `sojourn scavenge`.'

export function status(program: Command): void {
  remoteCommand(
    program,
    'status',
    "show the node's state, the members, each partition's holders and the statistics",
  ).action(async (options: RemoteOptions) => {
    const remote = new Remote(options)
    const signal = AbortSignal.timeout(10_000)
    const health = await remote.read<Partial<Health>>(await remote.fetch('health/ready', {}, { signal }))
    if (health.ready === false) {
      await (options.json ? printJson(health) : printProgress(health as Health))
      throw new CommandError(`the node is not ready: ${health.problem ?? health.state}`)
    }

    const {
      members,
      partitions: holders,
      trims,
      differences,
    } = await remote.call<Cluster>('GET', 'v1/cluster')
    if (!options.json) {
      await printMembers(members)
      await printHolders(holders)
      if (differences.length > 0) await printDifferences(differences)
      if (health.problem) await print('', `WARNING: ${health.problem}`)
      if (!trims) await print('', NO_TRIMMING)
    }
    // The statistics cover every partition, so they cannot be had while one has no holder.
    const unheld = holders.filter(({ warning }) => warning === 'noHolder').map(({ partition }) => partition)
    const stats = unheld.length > 0 ? undefined : await remote.call<Stats>('GET', 'v1/stats')
    if (options.json) await printJson({ ...health, members, holders, trims, differences, stats })
    if (!stats) throw new CommandError(`no ready node holds partition ${unheld.join(', ')}`)
    if (options.json) return
    await print('')
    await new Table().print(Object.entries(stats))
  })
}

function printProgress({ partitions }: Health): Promise<void> {
  return new Table(['PARTITION', 'STATE', 'POSITION', 'TARGET']).print(
    partitions.map(({ partition, state, position, target }) => [partition, state, position, target]),
  )
}

async function printHolders(partitions: PartitionHolders[]): Promise<void> {
  await print('')
  await new Table(['PARTITION', 'READY HOLDERS', 'WARNING']).print(
    partitions.map(({ partition, holders, warning }) => [
      partition,
      holders.join(' ') || null,
      warning && WARNINGS[warning],
    ]),
  )
}

async function printDifferences(differences: SettingDifference[]): Promise<void> {
  await print('', 'WARNING: the members differ in these settings.')
  await new Table(['SETTING', 'VALUE', 'MEMBERS']).print(
    differences.flatMap(({ setting, values }) =>
      values.map(({ value, members }) => [setting, JSON.stringify(value), members.join(' ')]),
    ),
  )
}

function printMembers(members: Member[]): Promise<void> {
  return new Table(['MEMBER', 'ROLE', 'HOST', 'HTTP', 'TCP', 'STATE', 'LAG', 'CLOCK']).print(
    members.map(({ id, role, host, http, tcp, state, lag, clockOffsetMs, clockSkewed }) => {
      const clock = `${clockOffsetMs > 0 ? '+' : ''}${Math.round(clockOffsetMs)} ms${clockSkewed ? ' (skewed)' : ''}`
      return [id, role, host, http, tcp, state, lag, clock]
    }),
  )
}
