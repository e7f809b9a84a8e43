import { identify, LANES, LIMITS, partitionOf, type Lane, type Routes } from '#contract'
import { type ClientCall, MESSAGE_BYTES } from './call.js'
import type { Link } from './link.js'

/** The queued calls for all the partitions that have the same holders. */
interface Route {
  holders: readonly Link[]
  queues: Record<Lane, ClientCall[]>
  turn: number
}

const routeTo = (holders: readonly Link[]): Route => ({
  holders,
  queues: { read: [], write: [], query: [], poll: [] },
  turn: 0,
})

/** Holds the calls that are waiting to go out, packs them into messages, and picks a node for each. */
export class Router {
  /** The route for calls that any node can answer equally well. */
  private readonly anywhere = routeTo([])
  private routes = [this.anywhere]
  /** Empty until the cluster is known to have shares. */
  private byPartition: Route[] = []
  private application = ''
  /** The link that each consumer group member polls through. Moving a member to another node causes a rebalance. */
  private readonly memberLinks = new Map<string, Link>()
  private flushes = 0

  constructor(private links: readonly Link[]) {}

  add(call: ClientCall): void {
    this.routeOf(call).queues[call.operation.lane].push(call)
  }

  /** Replaces the links and the routing table, and puts the waiting calls in their new queues. */
  reroute(links: readonly Link[], table: Routes | undefined): void {
    const waiting = this.routes.flatMap(({ queues }) => LANES.flatMap((lane) => queues[lane].splice(0)))
    const held = new Map(table?.nodes.map(({ member, partitions }) => [member, new Set(partitions)]))
    const byHolders = new Map<string, Route>()
    this.links = links
    this.application = table?.application ?? ''
    this.byPartition = Array.from({ length: table?.partitions ?? 0 }, (_, partition) => {
      // A node that reports no member id knows of no shares, and so holds every partition.
      const holds = links.map(
        ({ member }) => member === undefined || held.get(member)?.has(partition) === true,
      )
      const key = holds.join()
      if (!byHolders.has(key)) byHolders.set(key, routeTo(links.filter((_, index) => holds[index])))
      return byHolders.get(key)!
    })
    this.routes = [this.anywhere, ...byHolders.values()]
    for (const call of waiting) this.add(call)
  }

  /** Sends all that the nodes have room for. The routes take turns at going first, as they may share a node. */
  flush(now: number): void {
    const { routes } = this
    const first = this.flushes++
    for (let index = 0; index < routes.length; index++) {
      for (const lane of LANES) this.send(routes[(first + index) % routes.length]!, lane, now)
    }
  }

  /** Call this after settling a call that may still be queued, or that call would still be sent. */
  dropSettled(): void {
    for (const { queues } of this.routes)
      for (const lane of LANES) queues[lane] = queues[lane].filter((call) => !call.settled)
  }

  forget(member: string): void {
    this.memberLinks.delete(member)
  }

  private routeOf({ id, handle, attempts }: ClientCall): Route {
    const { byPartition, anywhere } = this
    if (byPartition.length === 0) return anywhere
    const key = id === undefined ? handle : identify(this.application, id).handle
    const route = key === undefined ? undefined : byPartition[partitionOf(key, byPartition.length)]
    if (!route) return anywhere
    // After as many failures as there are holders, try any node: it may reach a holder that this client cannot.
    return (attempts + 1) % (route.holders.length + 1) === 0 && attempts > 0 ? anywhere : route
  }

  private send(route: Route, lane: Lane, now: number): void {
    const queue = route.queues[lane]
    let from = 0
    while (from < queue.length) {
      const link = this.linkFor(queue[from]!, route, now)
      if (!link) break
      const to = lane === 'read' || lane === 'write' ? endOfMessage(queue, from) : from + 1
      void link.send(lane, queue.slice(from, to), now)
      from = to
    }
    if (from > 0) queue.splice(0, from)
  }

  private linkFor({ member, operation: { lane } }: ClientCall, route: Route, now: number): Link | undefined {
    if (member === undefined) return this.best(route, lane, now)
    const current = this.memberLinks.get(member)
    if (current?.ready) return current.hasRoom(lane) ? current : undefined
    const link = this.best(route, lane, now)
    if (link) this.memberLinks.set(member, link)
    return link
  }

  /** The least busy of the healthiest holders, or of all nodes if no holder is ready. Equals take turns. */
  private best(route: Route, lane: Lane, now: number): Link | undefined {
    const links = route.holders.some(isReady) ? route.holders : this.links
    let best = links[route.turn % links.length]
    if (!best) return undefined
    for (const link of links) {
      if ((link.rank(now) - best.rank(now) || link.load[lane].calls - best.load[lane].calls) < 0) best = link
    }
    if (!best.hasRoom(lane)) return undefined
    route.turn++
    return best
  }
}

function isReady(link: Link): boolean {
  return link.ready
}

function endOfMessage(queue: ClientCall[], from: number): number {
  const limit = Math.min(queue.length, from + LIMITS.batchCalls)
  let to = from
  let bytes = 0
  while (to < limit && (bytes += queue[to]!.bytes) <= MESSAGE_BYTES) to++
  return to
}
