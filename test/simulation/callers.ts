import { identify } from '#codec'
import { SojournError } from '#contract'
import { upTo } from '#projections'
import type { Cluster } from './cluster.js'
import type { Machine } from './machine.js'
import type { Action, Reply } from './model.js'

/** One call, as its caller saw it. */
export interface Operation {
  action: Action
  node: string
  start: number
  end: number
  /** `OUTCOME_UNKNOWN` also when the node crashed. */
  reply: Reply
  /** Tells apart the sessions that have had one id, even two made by attempts at the same command. */
  createdAt?: number
  /** The deadline in the answer. */
  expiresAt?: number
  /** A deposed leader told the node an end meanwhile. */
  misled: boolean
}

/** One id that is used over and over, and what the callers last heard of its session. */
interface Slot {
  firstId: string
  id: string
  /** Zero when there seems to be none. */
  version: number
  /** Nobody calls before then, so that the session comes near its deadline, or passes it. */
  restsUntil: number
}

export const isIndefinite = ({ reply }: Operation) => reply === 'OUTCOME_UNKNOWN' || reply === 'UNAVAILABLE'

/** Callers that fight over a few sessions through every node, and write down all that they are told. */
export class Callers {
  readonly history: Operation[] = []
  private readonly slots: Slot[]
  private serial = 0

  constructor(private readonly cluster: Cluster) {
    this.slots = upTo(5).map((index) => ({
      firstId: `id-${index}`,
      id: `id-${index}`,
      version: 0,
      restsUntil: 0,
    }))
  }

  /** Calls come at their own pace, however many are still waiting. */
  async run(until: number) {
    const { world, settings } = this.cluster
    const idleMs = settings.maxInactiveSeconds! * 1000
    const pending = []
    for (; world.now < until; await world.sleep(0, 100)) {
      const slot = world.pick(this.slots)
      if (slot.restsUntil > world.now) continue
      for (let burst = world.between(1, 4); burst > 0; burst--, await world.sleep(0, 8))
        pending.push(this.persist(slot, this.choose(slot)))
      if (world.random() < 0.08) slot.restsUntil = world.now + idleMs + world.between(-400, 500)
    }
    await Promise.all(pending)
  }

  /** Asks every node about every session, and gives the calls that got no answer. */
  async readEverything() {
    const reads = this.cluster.nodes.flatMap((node) =>
      this.slots.map(({ id }) => this.call(node, { method: 'get', id, consistency: 'strict' }, 5000)),
    )
    return (await Promise.all(reads)).filter(isIndefinite)
  }

  private choose({ firstId, id, version }: Slot): Action {
    const { world } = this.cluster
    const commandId = `command-${++this.serial}`
    const consistency = world.pick(['strict', 'fresh', 'fresh', 'local'] as const)
    const count = { id, commandId, set: { by: commandId }, increment: { count: 1 } }
    const weighted: [number, Action][] = [
      [
        version ? 1 : 40,
        { method: 'create', id: firstId, commandId, attributes: { born: commandId, count: 0 } },
      ],
      [12, { method: 'get', id, consistency }],
      [6, { method: 'access', id, consistency }],
      [12, { method: 'update', ...count }],
      [4, { method: 'update', ...count, ifVersion: version }],
      // Often no change at all, which only a barrier can vouch for.
      [6, { method: 'update', id, set: { colour: world.pick(['red', 'blue']) } }],
      [1, { method: 'renewId', id, secret: commandId.padEnd(16, '_') }],
      [1, { method: 'get', id: firstId, consistency }],
      [1, { method: 'passivate', id }],
      [1, { method: 'invalidate', id }],
      [1, { method: 'revoke', handle: identify('default', id).handle }],
    ]
    let ticket = world.random() * weighted.reduce((sum, [weight]) => sum + weight, 0)
    return weighted.find(([weight]) => (ticket -= weight) < 0)![1]
  }

  /** Tries other nodes with the same command, as the client does. */
  private async persist(slot: Slot, action: Action) {
    const { world, nodes } = this.cluster
    const isRepeatable = 'commandId' in action || 'secret' in action
    for (let attempts = isRepeatable ? 3 : 1; attempts > 0; attempts--) {
      const node = world.pick(nodes)
      if (!node.process) continue
      const operation = await this.call(node, action, world.pick([100, 1000, 3000]), slot)
      if (!isIndefinite(operation)) return
    }
  }

  private async call(node: Machine, action: Action, timeoutMs: number, slot?: Slot) {
    const { world } = this.cluster
    const { log } = node
    const { method, ...request } = action
    const [start, misled] = [world.now, log.misled]
    let answer = await node.call(method, { ...request, timeoutMs }).catch((error: unknown) => {
      if (error instanceof SojournError) return error.code
      throw error
    })
    if (log.closed) answer = 'OUTCOME_UNKNOWN'

    const { id, version, attributes, replayed = false, createdAt, expiresAt } = answer ?? {}
    if (slot && id) slot.id = id
    if (slot && (version || answer === 'SESSION_NOT_FOUND')) slot.version = version ?? 0
    if (typeof answer === 'string' || replayed) world.note(replayed ? 'replayed' : answer)
    const operation: Operation = {
      action,
      node: node.name,
      start,
      end: world.now,
      reply: version ? { version, attributes, replayed } : answer,
      createdAt: createdAt && Date.parse(createdAt),
      expiresAt: expiresAt && Date.parse(expiresAt),
      misled: log.misled > misled,
    }
    this.history.push(operation)
    return operation
  }
}
