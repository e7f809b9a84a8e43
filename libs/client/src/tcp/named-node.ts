import dns from 'node:dns'
import { pauseAfter, type Link } from './link.js'
import type { Address } from './options.js'

const LOOK_UP_MS = 5000
/** Some DNS servers return only a few addresses each time, so a working one is dropped only after this many misses. */
const MISSES_TO_RETIRE = 3

/** A node that was given by a DNS name: a link for each of the name's addresses, as they change. */
export class NamedNode {
  /** The reason to report while the name has no links. */
  problem = 'still connecting'

  private readonly byIp = new Map<string, { link: Link; misses: number }>()
  private isLookingUp = false
  private lookedUpAt = -Infinity
  /** The delay before the next lookup while no address works, and the number of such lookups in a row. */
  private retryMs = 0
  private retries = 0

  constructor(
    readonly address: Address,
    private readonly open: (ip: string) => Link,
    private readonly changed: () => void,
  ) {}

  get links(): Link[] {
    return [...this.byIp.values()].map(({ link }) => link)
  }

  /** Looks the name up if a lookup is due. Returns the time at which to call this again. */
  maintain(now: number): number {
    let works = false
    for (const { link } of this.byIp.values()) works ||= link.ready
    for (const [ip, { link, misses }] of this.byIp) {
      link.spare = works
      if (misses === 0) continue
      if (link.state === 'closed' || (misses >= MISSES_TO_RETIRE && this.hasReplacement())) {
        this.byIp.delete(ip)
        link.retire()
        this.changed()
      }
    }
    if (works) this.retries = 0
    if (this.isLookingUp) return Infinity
    const due = this.lookedUpAt + (works ? LOOK_UP_MS : this.retryMs)
    if (now < due) return works ? Infinity : due
    this.lookUp()
    return Infinity
  }

  private hasReplacement(): boolean {
    return [...this.byIp.values()].some(({ link, misses }) => link.ready && misses === 0)
  }

  /** A failed lookup keeps the existing links, so a DNS outage does not make sessions unavailable. */
  private lookUp(): void {
    this.isLookingUp = true
    // The same hints that `net.connect` uses.
    const hints = process.platform === 'win32' ? 0 : dns.ADDRCONFIG
    dns.lookup(this.address.host, { all: true, hints }, (error, found) => {
      this.isLookingUp = false
      this.lookedUpAt = performance.now()
      this.retryMs = pauseAfter(++this.retries + 1)
      if (error) this.problem = error.message
      else this.adopt(new Set(found.map(({ address }) => address)))
      this.changed()
    })
  }

  private adopt(ips: Set<string>): void {
    for (const [ip, known] of this.byIp) known.misses = ips.has(ip) ? 0 : known.misses + 1
    for (const ip of ips) if (!this.byIp.has(ip)) this.byIp.set(ip, { link: this.open(ip), misses: 0 })
  }
}
