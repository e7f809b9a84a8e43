import { AsyncLocalStorage } from 'node:async_hooks'
import { setMaxListeners } from 'node:events'
import type { ChannelListener, ReplyFrame } from '#client/core'
import type { SojournError } from '#contract'
import { SessionNode, type RuntimeOptions, type NodeMessage } from '#engine'
import type { Machine } from './machine.js'
import type { World } from './world.js'

/** What was forwarded on behalf of one call. */
export interface Hops {
  all: number
  writes: number
}

/** All runs share it. Before Node 24, each `AsyncLocalStorage` that was ever used slows every later promise. */
const currentHops = new AsyncLocalStorage<Hops>()

const WRITES = /"(method|procedure)":"(create|update|renewId|invalidate|revokeSessions|erasePartition)"/

/** The way from one process to another. An address belongs to a machine, so a restarted node takes over its own. */
export class Network {
  readonly machines = new Map<string, Machine>()
  readonly hops = currentHops

  constructor(private readonly world: World) {}

  from(sender: Machine): RuntimeOptions['connect'] {
    const { log } = sender
    return ({ tcp }, listener) =>
      new Wire(this.world, sender, () => log.closed, this.machines.get(tcp)!, listener)
  }
}

/** One connection. What was sent can still arrive after its sender has given up. */
class Wire {
  readonly tlsSecret: Promise<string>
  private readonly node?: SessionNode
  private readonly isHolderDown: () => boolean
  private readonly ended = new AbortController()
  private isAbandoned = false

  constructor(
    private readonly world: World,
    private readonly sender: Machine,
    private readonly isSenderDown: () => boolean,
    private readonly holder: Machine,
    private readonly listener: ChannelListener,
  ) {
    setMaxListeners(0, this.ended.signal)
    const { process, log } = holder
    this.node = process instanceof SessionNode ? process : undefined
    this.isHolderDown = () => log.closed
    this.tlsSecret = world.sleep(1, 3).then(() => {
      if (!this.node) this.reset('connection refused')
      return ''
    })
  }

  send(id: string, _pattern: string, json: string) {
    const hops = currentHops.getStore()
    if (hops && json.includes('"partition"')) hops.all++
    if (hops && WRITES.test(json)) hops.writes++
    if (!this.isSenderDown()) void this.carry(id, JSON.parse(json))
  }

  abandon() {
    this.isAbandoned = true
    // The holder learns of it late, if the network is slow.
    void this.world.sleep(1, this.world.pick([3, 3000])).then(() => this.ended.abort())
  }

  private async carry(id: string, message: NodeMessage) {
    const { world, sender, holder } = this
    const rate = Math.max(sender.hopFaultRate, holder.hopFaultRate)
    await (world.strikes('delayed forward', rate) ? world.sleep(200, 3000) : world.sleep(0, 3))
    if (holder.isUnreachable || this.ended.signal.aborted) return
    if (this.isHolderDown() || world.strikes('lost forward', rate)) return this.reset('connection reset')

    const reply = await this.answer(id, message)
    await world.sleep(0, 3)
    if (holder.isUnreachable) return
    if (this.isHolderDown() || world.strikes('lost answer to a forward', rate))
      return this.reset('connection reset')
    if (!this.isAbandoned && !this.isSenderDown()) this.listener.replied(reply)
  }

  private async answer(id: string, message: NodeMessage): Promise<ReplyFrame> {
    const { endpoint } = this.node!
    try {
      endpoint.authenticate(message, '')
    } catch (error) {
      const { code, message } = error as SojournError
      this.world.note(message)
      return { id, err: { code, message } }
    }
    return { id, response: JSON.parse(await endpoint.answer(message, '', this.ended.signal)) }
  }

  private reset(why: string) {
    this.ended.abort()
    if (!this.isAbandoned) this.listener.lost(why)
    this.isAbandoned = true
  }
}
