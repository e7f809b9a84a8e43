import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createClient } from 'redis'
import { freePorts } from '../../scripts/ports.js'
import { eventually, tempFolder } from './processes.js'

const host = '127.0.0.1'
const SLOTS = [
  [0, 5000],
  [5001, 11_000],
  [11_001, 16_383],
]

/** A Redis Cluster of three masters on loopback. */
export async function startRedisCluster() {
  const free: number[] = await freePorts(SLOTS.length * 2)
  const [ports, busPorts] = [free.slice(0, SLOTS.length), free.slice(SLOTS.length)]
  const servers = ports.map((port, n) => {
    const settings = { bind: host, port, 'cluster-port': busPorts[n], 'cluster-enabled': 'yes', save: '' }
    const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, String(value)])
    return spawn('redis-server', args, { cwd: tempFolder(), stdio: 'ignore' })
  })
  const exits = servers.map((server) => once(server, 'exit'))
  const masters: ReturnType<typeof createClient>[] = []
  const stop = async () => {
    for (const master of masters) master.destroy()
    for (const server of servers) server.kill('SIGKILL')
    await Promise.all(exits)
  }

  try {
    for (const [n, port] of ports.entries()) {
      const options = { socket: { host, port, reconnectStrategy: false as const } }
      const master = await eventually(() =>
        createClient(options)
          .on('error', () => {})
          .connect(),
      )
      masters.push(master)
      await master.sendCommand(['CLUSTER', 'ADDSLOTSRANGE', ...SLOTS[n]!.map(String)])
      await master.sendCommand(['CLUSTER', 'MEET', host, String(ports[0]), String(busPorts[0])])
    }
    for (const master of masters)
      await eventually(async () => (await master.clusterInfo()).includes('cluster_state:ok'), 30_000)
  } catch (error) {
    await stop()
    throw error
  }
  return { addresses: ports.map((port) => ({ host, port })), masters, stop }
}
