// What a write costs a cluster whose partitions are divided into 1, 2 and 4 shares.
import { THIS_BUILD } from './builds.js'
import { figuresOf } from './compare.js'
import { nodeBytes } from './disk.js'
import { startApplication, throughStore } from './drivers.js'
import { onKafka, ownBroker, startSojourn } from './servers.js'
import { timed } from './side.js'

const SHARES = [1, 2, 4]
const IN_FLIGHT_PER_SHARE = 64
/** Each node needs about as many writes to warm up, however many nodes there are. */
const WARM_WRITES_PER_NODE = 25_000

/** One whole run. Gives the figures by the number of shares, with the nodes' time summed and the largest node's disk. */
export async function compareShares({ seconds = 5, settings, profile }) {
  const results = new Map()
  for (const count of SHARES) {
    const log = {
      ...(await onKafka()),
      ...settings,
      apiKey: 'a-benchmark',
      clusterKey: 'the-nodes-of-a-benchmark',
    }
    const nodes = await Promise.all(
      Array.from({ length: count }, (_, index) => {
        const name = `--cpu-prof-name=share-${index + 1}-of-${count}.cpuprofile`
        const nodeFlags = profile ? ['--cpu-prof', `--cpu-prof-dir=${profile}`, name] : []
        return startSojourn('serve', { ...log, share: `${index + 1}/${count}` }, { nodeFlags })
      }),
    )
    const application = await startApplication()
    const client = { nodes: nodes.map((node) => node.tcp), apiKey: log.apiKey }
    const run = await throughStore(application, { build: THIS_BUILD, clients: [client] })
    const load = { kind: 'write', writes: true, inFlight: IN_FLIGHT_PER_SHARE * count }
    for (let done = 0; done < WARM_WRITES_PER_NODE * count;)
      done += (await run({ ...load, seconds: 2 })).requests

    const broker = await ownBroker()
    const processes = {
      application: [application.pid],
      node: nodes.map((node) => node.pid),
      ...(broker && { broker: [broker.pid()] }),
    }
    const disk = async () => ({ ...(await Promise.all(nodes.map(nodeBytes))) })
    const before = await disk()
    const figures = figuresOf([await timed(processes, () => run({ ...load, seconds }))], before, await disk())
    results.set(count, { ...figures, disk: Math.max(...Object.values(figures.disk)) })
    console.error(
      `${Math.round(process.uptime())} s: ${count} shares: ${Math.round(figures.cpu.node)} µs of node time`,
    )
    await application.stop()
    await Promise.all(nodes.map((node) => node.stop()))
  }
  return results
}
