import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { SessionClient, SojournError } from '#client'
import { upTo } from '#projections'
import { eventually, http, type ServiceProcess } from '../support/processes.js'
import { idIn, PARTITIONS, PATIENCE_MS, type Deployment } from './deployment.js'

const PAUSE_MS = 100
/** A session remembers a command for a minute, so a repeat after this long could count twice. */
const REPEAT_MS = 40_000

/** One node's increments of one attribute. Each partition has one session, which all the nodes fight over. */
interface Counter {
  node: ServiceProcess
  client: SessionClient
  partition: number
  id: string
  name: string
  /** When each increment was acknowledged. */
  acknowledged: number[]
  /** Increments whose outcome is not known: the one in flight, and any that were given up. */
  doubtful: number
}

/** A steady trickle of increments, logins, logouts and reads through each node, and the oracle that judges it. */
export class Load {
  readonly counters: Counter[]
  /** `local` reads that a node answered, and what it said instead to the others. */
  readonly local = { answered: 0, refusals: [] as string[] }

  private readonly clients: SessionClient[]
  private readonly ended: string[] = []
  private readonly violations: string[] = []
  private workers: Promise<void>[] = []
  private lastError?: unknown
  private stopped = false

  private constructor(private readonly nodes: ServiceProcess[]) {
    this.clients = nodes.map(({ tcp }) => new SessionClient({ nodes: [tcp], timeoutMs: 2000 }))
    this.counters = upTo(PARTITIONS).flatMap((partition) => {
      const id = idIn(partition)
      return nodes.map((node, index) => {
        const client = this.clients[index]!
        return { node, client, partition, id, name: `count${index}`, acknowledged: [], doubtful: 0 }
      })
    })
  }

  static async start(deployment: Deployment, nodes: ServiceProcess[]) {
    const load = new Load(nodes)
    deployment.loads.push(load)
    for (const id of new Set(load.counters.map(({ id }) => id)))
      await load.clients[0]!.create({ id }, { timeoutMs: PATIENCE_MS })
    load.workers = [
      ...load.counters.map((counter) => load.repeat(() => load.increment(counter))),
      ...load.clients.map((client) => load.repeat(() => load.logInAndOut(client))),
      ...load.clients.map((client) => load.repeat(() => load.read(client))),
      ...nodes.map((node) => load.repeat(() => load.readLocally(node))),
    ]
    await load.progress()
    return load
  }

  /** Waits until these nodes have each taken more writes on every partition, and more sessions have ended. */
  async progress(nodes = this.nodes) {
    const counters = this.counters.filter(({ node }) => nodes.includes(node))
    const counts = () => [this.ended.length, ...counters.map(({ acknowledged }) => acknowledged.length)]
    const before = counts()
    const hasMoved = () => counts().every((count, index) => count >= before[index]! + 3)
    await eventually(hasMoved, PATIENCE_MS).catch(() => {
      const lines = [
        `The load is stuck: its counts went from ${before} to ${counts()}.`,
        `Its last error: ${this.lastError}`,
        ...new Set(this.violations),
        ...nodes.map((node) => `The node at ${node.tcp} last printed:\n${node.output().slice(-3000)}`),
      ]
      throw new Error(lines.join('\n'))
    })
  }

  async stop() {
    this.stopped = true
    await Promise.all(this.workers)
    await Promise.all(this.clients.map((client) => client.close()))
  }

  /** Ends the load. Each node must hold every acknowledged write exactly once, and none of the ended sessions. */
  async verify(nodes = this.nodes) {
    await this.stop()
    expect(this.violations).toEqual([])
    for (const { tcp } of nodes) {
      const client = new SessionClient({ nodes: [tcp], timeoutMs: PATIENCE_MS, consistency: 'strict' })
      try {
        for (const { id, name, acknowledged, doubtful } of this.counters) {
          const count = (await client.get(id))?.attributes[name]
          expect(count).toBeGreaterThanOrEqual(acknowledged.length)
          expect(count).toBeLessThanOrEqual(acknowledged.length + doubtful)
        }
        expect((await Promise.all(this.ended.map((id) => client.get(id)))).filter(Boolean)).toEqual([])
      } finally {
        await client.close()
      }
    }
  }

  private async increment(counter: Counter) {
    const { client, id, name, acknowledged } = counter
    const commandId = randomUUID()
    counter.doubtful++
    const session = await this.insist(() => client.update(id, { increment: { [name]: 1 } }, { commandId }))
    acknowledged.push(Date.now())
    counter.doubtful--
    this.judge(counter, session.attributes[name], acknowledged.length)
  }

  private async logInAndOut(client: SessionClient) {
    const [id, commandId] = [randomUUID(), randomUUID()]
    await this.insist(() => client.create({ id, principal: 'ada' }, { commandId }))
    await this.insist(() => client.invalidate(id))
    this.ended.push(id)
  }

  private async read(client: SessionClient) {
    const counter = this.counters[Math.floor(Math.random() * this.counters.length)]!
    const consistency = Math.random() < 0.25 ? 'strict' : 'fresh'
    const least = counter.acknowledged.length
    const session = await client.get(counter.id, { consistency })
    this.judge(counter, session ? (session.attributes[counter.name] ?? 0) : null, least)
    const id = this.ended.at(-1)
    if (id && (await client.get(id, { consistency }))) this.violations.push('an ended session was served')
  }

  /** Over HTTP, since the client would hide a refusal by trying again. The short deadline shows any waiting. */
  private async readLocally(node: ServiceProcess) {
    for (const { id, acknowledged } of this.counters.filter((counter) => counter.node === node)) {
      // Until then the node may not have heard of the session, and a miss is not answered locally.
      if (acknowledged.length === 0) continue
      const { status, text } = await http(node, 'GET /v1/session?consistency=local&timeoutMs=50', {
        id,
      }).catch((error: Error) => ({ status: 0, text: error.message }))
      if (status === 200) this.local.answered++
      else this.local.refusals.push(text)
    }
  }

  private judge({ name, partition, acknowledged, doubtful }: Counter, count: unknown, least: number) {
    const most = acknowledged.length + doubtful
    if (typeof count === 'number' && count >= least && count <= most) return
    this.violations.push(
      `${name} in partition ${partition} was ${count}, and must be from ${least} to ${most}`,
    )
  }

  private async insist<T>(call: () => Promise<T>) {
    for (const deadline = Date.now() + REPEAT_MS; ; await sleep(PAUSE_MS)) {
      try {
        return await call()
      } catch (error) {
        this.lastError = error
        if (!isPassing(error) || this.stopped || Date.now() > deadline) throw error
      }
    }
  }

  private async repeat(work: () => Promise<void>) {
    for (; !this.stopped; await sleep(PAUSE_MS))
      await work().catch((error: Error) => isPassing(error) || this.violations.push(String(error)))
  }
}

function isPassing(error: unknown) {
  return error instanceof SojournError && ['UNAVAILABLE', 'OUTCOME_UNKNOWN'].includes(error.code)
}
