import { readdirSync, rmSync, statSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { listSnapshots, openDisk, verifySnapshot } from '#projections'
import { readCheckpoint } from '../../libs/projections/src/sessions/checkpoint.js'
import { Store } from '../../libs/projections/src/sessions/store.js'
import { eventually, type ServiceProcess } from '../support/processes.js'
import { Deployment, PATIENCE_MS } from './deployment.js'
import { Load } from './load.js'

const MEGABYTE = 2 ** 20
const BULK_MEGABYTES = 32
/** A fault that must land in the middle of something is tried again if it came too late. */
const TRIES = 3

const tableOf = (node: ServiceProcess, partition: number) =>
  join(node.dataDir, 'api', `sessions-${partition}`)

/** A node that builds a table deletes its folder first, so it can go at any moment. */
function filesIn(folder: string) {
  try {
    return readdirSync(folder).map((name) => join(folder, name))
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return []
    throw error
  }
}

const bytesIn = (folder: string) =>
  filesIn(folder).reduce((sum, file) => sum + (statSync(file, { throwIfNoEntry: false })?.size ?? 0), 0)

/** Looks often, so as to catch a process in the middle of its work. */
async function poll(watched: ServiceProcess, isDue: () => boolean | Promise<boolean>) {
  for (const deadline = Date.now() + PATIENCE_MS; !(await isDue()); await sleep(2)) {
    const { child, stdout, stderr } = watched.cli
    const ending = child.exitCode ?? child.signalCode
    if (ending === null && Date.now() < deadline) continue
    const state = ending === null ? 'runs' : `ended with ${ending}`
    throw new Error(`never became true: ${isDue}\nThe process ${state}, and printed:\n${stdout}${stderr}`)
  }
}

/** Starts the node on an empty folder, kills it once partition 0 has so much on disk, and gives the checkpoint there. */
async function killWhileBuilding(node: ServiceProcess, megabytes: number) {
  await node.kill()
  rmSync(node.dataDir, { recursive: true })
  node.launch()
  await poll(node, () => bytesIn(tableOf(node, 0)) > megabytes * MEGABYTE)
  await node.kill()

  const disk = await openDisk(join(node.dataDir, 'api'))
  const store = new Store(await disk.open('sessions-0'), () => {})
  return readCheckpoint(store).finally(() => Promise.all([store.close(), disk.close()]))
}

async function untilItLands(attempt: (count: number) => Promise<boolean>) {
  for (let count = 1; count <= TRIES; count++) if (await attempt(count)) return
  throw new Error(`the fault missed its moment ${TRIES} times`)
}

describe('a node', () => {
  it('is killed while folding, and then while loading a snapshot', async () => {
    const deployment = await Deployment.create({ historySeconds: 1 })
    const [steady, victim] = await deployment.nodes(2)
    const load = await Load.start(deployment, [steady!, victim!])
    await victim!.kill()
    await deployment.fill(steady!, BULK_MEGABYTES)
    const filledAt = await deployment.topics.events.end(0)

    await untilItLands(async () => ((await killWhileBuilding(victim!, 18))?.next ?? Infinity) < filledAt)
    await victim!.restart()
    await load.progress()
    await deployment.expectFilled(victim!)

    await deployment.scavenger()
    await deployment.trimmedPast(filledAt)
    await untilItLands(async () => (await killWhileBuilding(victim!, 2)) === undefined)
    await victim!.restart()
    await load.progress()
    await load.verify()
    await deployment.expectFilled(victim!)
  })

  it('is stopped, and another frozen, while the log is trimmed past them', async () => {
    const deployment = await Deployment.create({ historySeconds: 1 })
    const [[steady, stopped, frozen]] = await Promise.all([deployment.nodes(3), deployment.scavenger()])
    const load = await Load.start(deployment, [steady!, stopped!, frozen!])
    await stopped!.stop()
    process.kill(frozen!.pid, 'SIGSTOP')
    await load.progress([steady!])
    const leftAt = await deployment.topics.events.end(0)
    await deployment.fill(steady!, 5)
    await deployment.trimmedPast(leftAt)

    process.kill(frozen!.pid, 'SIGCONT')
    await stopped!.restart()
    await load.progress()
    await load.verify()
    for (const node of [stopped!, frozen!]) {
      expect(node.output()).toMatch(/the log has been trimmed to offset \d+.*so rebuilding it/)
      await deployment.expectFilled(node)
    }
  })

  it('finds its LevelDB folders damaged', async () => {
    const deployment = await Deployment.create()
    const [steady, victim] = await deployment.nodes(2)
    const load = await Load.start(deployment, [steady!, victim!])
    const damage = (partition: number, name: RegExp, spoil: (bytes: Buffer) => Buffer) => {
      const files = filesIn(tableOf(victim!, partition)).filter((file) => name.test(file))
      expect(files).not.toEqual([])
      for (const file of files) writeFileSync(file, spoil(readFileSync(file)))
    }
    const recover = async () => {
      await victim!.restart()
      await load.progress()
      await victim!.stop()
    }

    await victim!.stop()
    damage(0, /\/MANIFEST-\d+$/, (bytes) => bytes.fill('garbage'))
    damage(1, /\.log$/, (bytes) => bytes.fill('garbage', 20, 40))
    damage(2, /\.log$/, (bytes) => bytes.subarray(0, -10))
    await recover()
    expect(victim!.cli.stdout).toMatch(/"partition":0,"cause":"Corruption.*rebuilding it/)

    // LevelDB makes table files of its journals when it next opens.
    await recover()
    damage(0, /\.ldb$/, (bytes) => bytes.fill('garbage'))
    damage(1, /\.ldb$/, (bytes) => bytes.subarray(0, bytes.length / 2))
    for (const file of filesIn(tableOf(victim!, 2))) if (file.endsWith('.ldb')) rmSync(file)
    await victim!.restart()
    await load.progress()
    await load.verify()
    for (const partition of [0, 1, 2])
      expect(victim!.cli.stdout).toMatch(new RegExp(`"partition":${partition},"cause":.*rebuilding it`))
  })
})

describe('a scavenger in the middle of a snapshot', () => {
  it.each([
    ['killed', 'SIGKILL'],
    ['frozen', 'SIGSTOP'],
  ] as const)('is %s, and another takes over', async (_, signal) => {
    const deployment = await Deployment.create({ historySeconds: 1 })
    const { topics } = deployment
    const [node] = await deployment.nodes(1)
    const load = await Load.start(deployment, [node!])

    let victim!: ServiceProcess
    await untilItLands(async (count) => {
      await victim?.kill()
      // Another snapshot is due only once the log outweighs the last.
      await deployment.fill(node!, BULK_MEGABYTES * count ** 2)
      const [chunks, manifests] = [await topics.snapshots.end(0), await topics.manifests.end(0)]
      victim = await deployment.scavenger()
      await poll(victim, async () => (await topics.snapshots.end(0)) > chunks)
      process.kill(victim.pid, signal)
      await load.progress()
      return (await topics.manifests.end(0)) === manifests
    })
    const interruptedAt = await topics.events.end(0)

    await deployment.scavenger()
    await deployment.trimmedPast(interruptedAt)
    if (signal === 'SIGSTOP') {
      const printed = victim.output().length
      process.kill(victim.pid, 'SIGCONT')
      await eventually(() => victim.output().includes('sweeping these partitions', printed), PATIENCE_MS)
    }

    const [newcomer] = await deployment.nodes(1)
    await load.verify([node!, newcomer!])
    await deployment.expectFilled(newcomer!)
    await verifySnapshot(topics, 0, (await listSnapshots(topics, 0)).at(-1)!)
  })
})
