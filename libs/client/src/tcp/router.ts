import { identify, inOrderOfChoice, LANES, LIMITS, partitionOf, type Lane, type Routes } from '#contract'
import { type ClientCall, MESSAGE_BYTES } from './call.js'
import type { Link } from './link.js'

/** The queued calls for all the partitions that have the same holders in the same order. */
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
  /** Empty until a node has told the routes. */
  private byPartition: Route[] = []
  private application = ''
  /** The link that each consumer group member polls through. Moving a member to another node causes a rebalance. */
  private readonly memberLinks = new Map<string, Link>()
  private flushes = 0

  constructor(private links: readonly Link[]) {}

  add(call: ClientCall): void {
    this.routeOf(call).queues[call.lane].push(call)
  }

  /** Replaces the links and the routing table, and puts the waiting calls in their new queues. */
  reroute(links: readonly Link[], table: Routes | undefined): void {
    const waiting = this.routes.flatMap(({ queues }) => LANES.flatMap((lane) => queues[lane].splice(0)))
    const byHolders = new Map<string, Route>()
    this.links = links
    this.application = table?.application ?? ''
    this.byPartition = Array.from({ length: table?.partitions ?? 0 }, (_, partition) => {
      const holders = inOrderOfChoice(table!.nodes, partition).flatMap(({ member }) =>
        links.filter((link) => link.member === member),
      )
      const key = holders.map(({ member }) => member).join()
      if (!byHolders.has(key)) byHolders.set(key, routeTo(holders))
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

  private linkFor({ member, lane }: ClientCall, route: Route, now: number): Link | undefined {
    if (member === undefined) return this.best(route, lane, now)
    const current = this.memberLinks.get(member)
    if (current?.ready) return current.hasRoom(lane) ? current : undefined
    const link = this.best(route, lane, now)
    if (link) this.memberLinks.set(member, link)
    return link
  }

  /** The first of the healthiest holders. If none is ready, the least busy of the healthiest nodes: equals take turns. */
  private best(route: Route, lane: Lane, now: number): Link | undefined {
    const isInOrder = route.holders.some(isReady)
    const links = isInOrder ? route.holders : this.links
    const loadOf = (link: Link): number => (isInOrder ? 0 : link.load[lane].calls)
    let best = links[isInOrder ? 0 : route.turn % links.length]
    if (!best) return undefined
    for (const link of links)
      if ((link.rank(now) - best.rank(now) || loadOf(link) - loadOf(best)) < 0) best = link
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
