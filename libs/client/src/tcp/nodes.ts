import { isIP } from 'node:net'
import { z } from 'zod'
import type { Target } from './channel.js'
import type { Routes } from '#contract'
import { Link, type LinkListener } from './link.js'
import { NamedNode } from './named-node.js'
import { parseAddress, type Address, type ClientSettings } from './options.js'

/** How often the cluster is asked for its routes, and how soon after a sign that they have changed. */
const REFRESH_MS = 2500
const SOONEST_MS = 250

const ROUTES: z.ZodType<Routes> = z.object({
  application: z.string(),
  partitions: z.int().min(1).max(65_536),
  nodes: z.array(z.object({ member: z.string(), tcp: z.string(), partitions: z.array(z.int()) })),
})

export interface NodesListener extends Omit<LinkListener, 'identified' | 'hasBetter'> {
  /** Called when the links change, or the partitions that their nodes hold. */
  rerouted(links: readonly Link[], routes: Routes | undefined): void
}

/**
 * Keeps a link to each node that the client knows of: the configured nodes, with every address of a DNS name, and, in a
 * cluster with shares, the other nodes that are listed in the routes.
 */
export class Nodes {
  links: Link[] = []

  private readonly given: Link[] = []
  private readonly names: NamedNode[] = []
  /** Links to the nodes that were learned from the routes, by member id. */
  private readonly discovered = new Map<string, Link>()
  private routes?: Routes
  private askedAt = -Infinity
  private isStale = false
  private turn = 0

  constructor(
    private readonly settings: ClientSettings,
    private readonly listener: NodesListener,
  ) {
    for (const address of settings.nodes) {
      const open = (ip: string): Link => this.open({ ...address, host: ip, trustedName: address.host })
      if (isIP(address.host)) this.given.push(open(address.host))
      else this.names.push(new NamedNode(address, open, () => this.update()))
    }
    this.links = [...this.given]
  }

  /** How many nodes a call may try, one straight after another, before it has to wait between attempts. */
  get alternatives(): number {
    return Math.max(this.settings.nodes.length, this.links.filter((link) => link.ready).length)
  }

  /** Maintains every name and link, and refreshes the routes if due. Returns the time at which to call this again. */
  maintain(now: number): number {
    let next = Infinity
    for (const name of this.names) next = Math.min(next, name.maintain(now))
    for (const link of this.links) next = Math.min(next, link.maintain(now))
    if (now >= this.askedAt + (this.isStale ? SOONEST_MS : REFRESH_MS)) this.askForRoutes(now)
    return next
  }

  /** Describes why each of the configured nodes cannot be reached. */
  problems(): string {
    const unresolved = this.names.filter((name) => name.links.length === 0)
    return [
      ...this.givenLinks().map((link) => `${link.name}: ${link.problem}`),
      ...unresolved.map(({ address, problem }) => `${address.host}:${address.port}: ${problem}`),
    ].join('; ')
  }

  close(): void {
    for (const link of this.links) link.close()
  }

  private open(target: Target): Link {
    const { listener } = this
    return new Link(target, this.settings, {
      answered: (link, calls, reply) => listener.answered(link, calls, reply),
      lost: (link, calls) => listener.lost(link, calls),
      changed: () => listener.changed(),
      hasBetter: (link) => this.links.some((other) => other !== link && other.ready && !other.isStalled),
      identified: () => {
        this.isStale = true
        this.update()
      },
    })
  }

  /** With one node to call and no shares, there is nothing to choose. */
  private askForRoutes(now: number): void {
    const candidates = this.links.filter(({ ready, member }) => ready && member !== undefined)
    if (candidates.length < 2 && !candidates[0]?.hasShares) return
    const teller = candidates[this.turn++ % candidates.length]!
    void teller.askForRoutes().then((answer) => this.learn(teller, answer))
    this.askedAt = now
    this.isStale = false
  }

  private learn(teller: Link, answer: unknown): void {
    const { data: routes } = ROUTES.safeParse(answer)
    if (!routes) return
    // The node that answered may not know of every other node, so keep an unlisted node whose link is ready.
    const isListed = (member: string): boolean => routes.nodes.some((node) => node.member === member)
    const working = (this.routes?.nodes ?? []).filter(
      ({ member }) => !isListed(member) && this.links.some((link) => link.ready && link.member === member),
    )
    this.routes = { ...routes, nodes: [...routes.nodes, ...working] }

    for (const [member, link] of this.discovered) {
      if (link.ready || isListed(member)) continue
      this.discovered.delete(member)
      link.retire()
    }
    for (const { member, tcp } of teller.hasShares ? routes.nodes : []) {
      const address = parseAddress(tcp)
      if (!address || this.discovered.has(member) || this.isGiven(member, address)) continue
      // The certificate must be valid for a name that the user gave. A name that the cluster chose would prove nothing.
      const link = this.open({ ...address, trustedName: teller.target.trustedName, member })
      link.spare = true
      this.discovered.set(member, link)
    }
    this.update()
  }

  /** Whether a node that the user gave is this member, or is at its address. */
  private isGiven(member: string, { host, port }: Address): boolean {
    return this.givenLinks().some(
      (link) =>
        (link.state === 'open' && link.member === member) ||
        (link.target.host === host && link.target.port === port),
    )
  }

  private givenLinks(): Link[] {
    return [...this.given, ...this.names.flatMap((name) => name.links)]
  }

  private update(): void {
    const current = [...this.givenLinks(), ...this.discovered.values()]
    // A link that is no longer wanted is still maintained until its calls in flight are answered.
    const retiring = this.links.filter((link) => link.state === 'open' && !current.includes(link))
    this.links = [...current, ...retiring]
    this.listener.rerouted(current, this.routes)
  }
}
