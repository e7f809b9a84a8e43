import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { SessionClient } from '#client'
import { upTo } from '#projections'
import { eventually, http, type ServiceProcess } from '../support/processes.js'
import { Deployment, idIn, PATIENCE_MS } from './deployment.js'

const PARTITIONS = 4
const PAUSE_MS = 50
/** Ample for a move to a replica on a busy machine. Nobody repeats a call that fails. */
const TIMEOUT_MS = 20_000

/** A way to make calls, which throws if one fails. */
type Caller = Pick<SessionClient, 'create' | 'update' | 'invalidate' | 'count'>

function overHttp(node: ServiceProcess): Caller {
  const call = async (route: string, id?: string, body?: object) => {
    const answer = await http(node, `${route}?timeoutMs=${TIMEOUT_MS}`, { id, body })
    if (answer.status >= 400) throw new Error(`${route}: ${answer.text}`)
    return answer.body
  }
  return {
    create: (fields) => call('POST /v1/sessions', undefined, fields),
    update: (id, changes) => call('PATCH /v1/session', id, changes),
    invalidate: (id) => call('DELETE /v1/session', id),
    count: async () => (await call('GET /v1/sessions/count')).count,
  }
}

/** Increments, logins and logouts on every partition. Unlike `Load`, it takes any failed call for a violation. */
class StrictLoad {
  private readonly counters: { id: string; name: string; count: number }[] = []
  private readonly ended: string[] = []
  private readonly violations: string[] = []
  private readonly workers: Promise<void>[] = []
  private readonly client: SessionClient
  private readonly ids = upTo(PARTITIONS).map((partition) => idIn(partition, PARTITIONS))
  private stopped = false

  private constructor(first: ServiceProcess) {
    this.client = new SessionClient({ nodes: [first.tcp], timeoutMs: TIMEOUT_MS })
  }

  /** Its client is told of one node only. */
  static async start(deployment: Deployment, first: ServiceProcess) {
    const load = new StrictLoad(first)
    deployment.loads.push(load)
    for (const id of load.ids) await load.client.create({ id }, { timeoutMs: PATIENCE_MS })
    load.add('client', load.client)
    await load.progress()
    return load
  }

  add(name: string, caller: Caller) {
    for (const id of this.ids) {
      const counter = { id, name, count: 0 }
      this.counters.push(counter)
      this.repeat(async () => {
        const { attributes } = await caller.update(id, { increment: { [name]: 1 } })
        expect(attributes[name]).toBe(++counter.count)
      })
    }
    this.repeat(async () => {
      const { id } = await caller.create({ id: randomUUID(), principal: 'ada' })
      expect(await caller.count()).toBeGreaterThan(PARTITIONS)
      await caller.invalidate(id)
      this.ended.push(id)
    })
  }

  async progress() {
    const counts = () => [this.ended.length, ...this.counters.map(({ count }) => count)]
    const before = counts()
    const hasMoved = () => counts().every((count, index) => count >= before[index]! + 10)
    await eventually(() => this.violations.length > 0 || hasMoved(), PATIENCE_MS)
    expect(this.violations).toEqual([])
  }

  async stop() {
    this.stopped = true
    await Promise.all(this.workers)
    await this.client.close()
  }

  /** Ends the load. Each node must tell of every write exactly once, and of none of the ended sessions. */
  async verify(nodes: ServiceProcess[]) {
    await this.stop()
    expect(this.violations).toEqual([])
    for (const node of nodes) {
      const get = (id: string) =>
        http(node, `GET /v1/session?consistency=strict&timeoutMs=${TIMEOUT_MS}`, { id })
      for (const { id, name, count } of this.counters)
        expect((await get(id)).body.attributes[name]).toBe(count)
      for (const id of this.ended) expect((await get(id)).status).toBe(404)
      expect(await overHttp(node).count()).toBe(PARTITIONS)
    }
  }

  private repeat(work: () => Promise<void>) {
    const loop = async () => {
      for (; !this.stopped; await sleep(PAUSE_MS)) await work()
    }
    this.workers.push(loop().catch((error) => void this.violations.push(String(error))))
  }
}

const startShares = (deployment: Deployment, ...shares: string[]) =>
  Promise.all(shares.map((share) => deployment.node({ share })))

/** Waits until each of the nodes knows of this many ready holders for every partition. */
async function heldBy(count: number, nodes: ServiceProcess[]) {
  for (const node of nodes) {
    await eventually(async () => {
      const { partitions } = (await http(node, 'GET /v1/cluster')).body
      expect(partitions.map(({ holders }) => holders.length)).toEqual(Array(PARTITIONS).fill(count))
    }, PATIENCE_MS)
  }
}

describe('a cluster with shares', () => {
  it('loses a holder, which comes back, and then its replica', async () => {
    const deployment = await Deployment.create({ partitions: PARTITIONS })
    const nodes = await startShares(deployment, '1/2', '2/2', '2/2')
    const [other, victim, replica] = nodes as [ServiceProcess, ServiceProcess, ServiceProcess]
    const holdersKnownTo = async (node: ServiceProcess): Promise<string[]> =>
      (await http(node, 'GET /v1/cluster')).body.partitions[1].holders
    for (const node of nodes) await eventually(async () => (await holdersKnownTo(node)).length === 2)
    const first = await holdersKnownTo(other)
    const load = await StrictLoad.start(deployment, victim)
    load.add('forwarded', overHttp(other))
    await load.progress()

    await victim.kill()
    await load.progress()
    await victim.restart()
    await eventually(async () => (await holdersKnownTo(other)).some((id) => !first.includes(id)))
    await replica.kill()
    await load.progress()
    await load.verify([other, victim])
  })

  it('goes from two shares to four', async () => {
    const deployment = await Deployment.create({ partitions: PARTITIONS })
    const old = await startShares(deployment, '1/2', '2/2')
    await heldBy(1, old)
    const load = await StrictLoad.start(deployment, old[0]!)

    const next = await startShares(deployment, '1/4', '2/4', '3/4', '4/4')
    await heldBy(2, [...old, ...next])
    load.add('forwarded', overHttp(next[0]!))
    await load.progress()
    for (const node of old) {
      expect(await node.stop()).toBe(0)
      await load.progress()
    }
    await heldBy(1, next)
    await load.verify(next)
  })
})
