import { LIMITS } from '#contract'
import { type Call, type Lane, LANES, MESSAGE_BYTES } from './call.js'
import type { Link } from './link.js'

/** Holds the calls that are waiting to go out, packs them into messages, and picks a node for each. */
export class Router {
  private readonly queues: Record<Lane, Call[]> = { read: [], write: [], query: [], poll: [] }
  /** The node that takes part in a consumer group for each member. Moving one costs the group a rebalance. */
  private readonly homes = new Map<string, Link>()
  private turn = 0

  constructor(private readonly links: Link[]) {}

  add(call: Call): void {
    this.queues[call.traits.lane].push(call)
  }

  /** Sends all that the nodes have room for. */
  flush(now: number): void {
    for (const lane of LANES) {
      const queue = this.queues[lane]
      let from = 0
      while (from < queue.length) {
        const link = this.linkFor(queue[from]!, now)
        if (!link) break
        const to = lane === 'read' || lane === 'write' ? endOfMessage(queue, from) : from + 1
        link.send(lane, queue.slice(from, to), now)
        from = to
      }
      if (from > 0) queue.splice(0, from)
    }
  }

  /** Must follow any settling of a call that is still queued, so that it is not sent after all. */
  dropSettled(): void {
    for (const lane of LANES) this.queues[lane] = this.queues[lane].filter((call) => !call.settled)
  }

  forget(member: string): void {
    this.homes.delete(member)
  }

  private linkFor({ member, traits: { lane } }: Call, now: number): Link | undefined {
    if (member === undefined) return this.best(lane, now)
    const home = this.homes.get(member)
    if (home?.ready) return home.hasRoom(lane) ? home : undefined
    const link = this.best(lane, now)
    if (link) this.homes.set(member, link)
    return link
  }

  /** The least busy of the healthiest nodes. Equals take turns. */
  private best(lane: Lane, now: number): Link | undefined {
    let best = this.links[this.turn % this.links.length]!
    for (const link of this.links) {
      if ((link.rank(now) - best.rank(now) || link.load[lane].calls - best.load[lane].calls) < 0) best = link
    }
    if (!best.hasRoom(lane)) return undefined
    this.turn++
    return best
  }
}

function endOfMessage(queue: Call[], from: number): number {
  const limit = Math.min(queue.length, from + LIMITS.batchCalls)
  let to = from
  let bytes = 0
  while (to < limit && (bytes += queue[to]!.bytes) <= MESSAGE_BYTES) to++
  return to
}
