import type { Command } from 'commander'
import type { Member, Stats } from '#contract'
import type { SessionNode } from '#engine'
import { CommandError } from '../failure.js'
import { Remote, remoteCommand, type RemoteOptions } from '../remote.js'
import { print, printJson, Table } from '../terminal.js'

type Health = ReturnType<SessionNode['status']>

export function status(program: Command): void {
  remoteCommand(program, 'status', "show the node's state, the cluster's members and the statistics").action(
    async (options: RemoteOptions) => {
      const remote = new Remote(options)
      const signal = AbortSignal.timeout(10_000)
      const health = await remote.read<Partial<Health>>(await remote.fetch('health/ready', {}, { signal }))
      if (health.ready === false) {
        await (options.json ? printJson(health) : printProgress(health as Health))
        throw new CommandError(`the node is not ready: ${health.problem ?? health.state}`)
      }

      const { members } = await remote.call<{ members: Member[] }>('GET', 'v1/cluster')
      const stats = await remote.call<Stats>('GET', 'v1/stats')
      if (options.json) return printJson({ ...health, members, stats })
      await printMembers(members)
      await print('')
      await new Table().print(Object.entries(stats))
    },
  )
}

function printProgress({ partitions }: Health): Promise<void> {
  return new Table(['PARTITION', 'STATE', 'POSITION', 'TARGET']).print(
    partitions.map(({ partition, state, position, target }) => [partition, state, position, target]),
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
