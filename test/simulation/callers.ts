import { identify } from '#codec'
import { SojournError } from '#contract'
import { upTo } from '#projections'
import type { Cluster } from './cluster.js'
import type { Inquiry } from './erasures.js'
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

function codeOf(error: unknown) {
  if (error instanceof SojournError) return error.code
  throw error
}

/** Callers that fight over a few sessions through every node, and write down all that they are told. */
export class Callers {
  readonly history: Operation[] = []
  readonly inquiries: Inquiry[] = []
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
      [0.5, { method: 'erase', handle: identify('default', id).handle }],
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
      const timeoutMs = action.method === 'erase' ? 5000 : world.pick([100, 1000, 3000])
      const operation = await this.call(node, action, timeoutMs, slot)
      if ('handle' in action) await this.inquire(action.handle, operation)
      if (!isIndefinite(operation)) return
    }
  }

  /** Asks every node for a session's history at once, whatever state the node is in. */
  private async inquire(handle: string, after: Operation) {
    const { world, nodes } = this.cluster
    const erasure = after.reply === 'erased' ? after : undefined
    const ask = async (node: Machine) => {
      const request = { handle, order: 'newest', limit: 20, consistency: 'local', timeoutMs: 1000 }
      const { events = [] } = await node.call('history', request).catch(codeOf)
      if (erasure && events.length > 0) world.note('history after an erasure')
      this.inquiries.push({ handle, erasure, events })
    }
    await Promise.all(nodes.filter(({ process }) => process).map(ask))
  }

  private async call(node: Machine, action: Action, timeoutMs: number, slot?: Slot) {
    const { world, network } = this.cluster
    const { log } = node
    const { method, ...request } = action
    const hops = { all: 0, writes: 0 }
    const start = world.now
    let answer = await network.hops
      .run(hops, () => node.call(method, { ...request, timeoutMs }))
      .catch(codeOf)
    if (log.closed) answer = 'OUTCOME_UNKNOWN'
    if (answer?.erased !== undefined) answer = 'erased'
    if (hops.all > 0) world.note('forwarded')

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
    }
    this.history.push(operation)

    if (hops.writes > 1 && answer !== 'UNAVAILABLE') this.addAttempts(operation, hops.writes - 1)
    return operation
  }

  /** A node that forwards a write again does what a client would, so its earlier attempts count as calls of their own. */
  private addAttempts(operation: Operation, count: number) {
    const { action, reply } = operation
    const getsId = action.method === 'update' && action.commandId === undefined
    if (getsId) operation.action = { ...action, commandId: `forwarded-${++this.serial}` }
    const attempt = { ...operation, reply: 'OUTCOME_UNKNOWN', createdAt: undefined, expiresAt: undefined }
    this.history.push(...upTo(count).map(() => ({ ...attempt })))
    this.cluster.world.note('repeated forward')

    // The first attempt may have logged only an access, which the model does not see. Its replay is a read.
    if (getsId && typeof reply === 'object' && reply && 'replayed' in reply && reply.replayed) {
      operation.action = { method: 'get', id: action.id, consistency: 'strict' }
      operation.reply = { ...reply, replayed: false }
    }
  }
}
