import { hostname } from 'node:os'
import { until } from '#async'
import type { Announcement, Forwarding } from '#codec'
import {
  inOrderOfChoice,
  randomToken,
  type Member,
  type MemberEvent,
  type PartitionHolders,
  type SettingDifference,
} from '#contract'
import { CrossCheck, OUTVOTED } from '../clock/cross-check.js'
import type { Runtime } from '../runtime.js'
import { knownFrom, memberOf, witnessOf, type Holder, type KnownMember } from './known-member.js'
import { ANNOUNCE_MS, MembersTopic } from './members-topic.js'
import { differencesAmong, REMEMBERED_MS } from './policies.js'
import { hasShares } from './shares.js'

export type Addresses = Partial<Record<'http' | 'tcp', string>>

/** Describes one role of this process. It is called again for each announcement. */
export type Describe = () => Pick<
  Announcement,
  'state' | 'lag' | 'partitions' | 'sweepMs' | 'hasLostRecords'
> &
  Addresses & { role: Member['role']; forwarding?: Forwarding }

const TIMEOUT_MS = 10_000
/** Members reply at once to a new member's first announcement, so their replies arrive well within this time. */
const GREETING_MS = 1500
/** Clocks that are closer than this, or than `graceSeconds`, count as one. */
const CLOCK_TOLERANCE_MS = 10_000

/**
 * Tracks the other members of the cluster, and so serves as the routing table. Correctness does not depend on it: a
 * stale table can fail or delay a call, but any holder that answers gives a correct answer. It also passes on what the
 * members say of their clocks and settings.
 */
export class Membership {
  readonly listeners = new Set<(event: MemberEvent) => void>()

  /** Some other node has kept an audit trail since this process started, though it may be down now. */
  hasHeardOfAudit = false

  private readonly own: { id: string; describe: Describe }[]
  private readonly others = new Map<string, KnownMember>()
  private readonly startedAt: number
  private readonly topic: MembersTopic
  private readonly openedAt = performance.now()
  /** The members that announced themselves before this process started, and have not replied to it yet. */
  private awaited?: Set<string>
  private readonly clocks: CrossCheck

  constructor(
    private readonly runtime: Runtime,
    roles: Describe[],
  ) {
    const { source, logger, now, clock, settings, metrics } = runtime
    const isUnsure = (): boolean => clock.skip !== undefined && roles[0]!().role === 'scavenger'
    this.clocks = new CrossCheck(Math.max(CLOCK_TOLERANCE_MS, settings.graceSeconds * 1000), logger, isUnsure)
    metrics.gauge(
      'differing_settings',
      'Settings on which the members disagree',
      () => this.differences().length,
    )
    this.own = roles.map((describe) => ({
      id: Buffer.from(randomToken(6), 'base64url').toString('hex'),
      describe,
    }))
    this.startedAt = now()
    this.topic = new MembersTopic(runtime, {
      announcements: () => this.ownAnnouncements(),
      summary: () => this.summary(),
      recall: (past) => this.recall(past),
      hear: (said) => {
        if (!this.isOwn(said)) this.hear(said)
        this.compareClocks()
      },
      excuseSilence: (ms) => this.excuseSilence(ms),
      dropSilent: () => this.dropSilent(),
      tick: () => {
        this.compareClocks()
        runtime.policies.forgetDeparted()
      },
    })
    if (source.log.exclusive) return

    clock.crossCheck = (lead) => this.clocks.doubtOf(lead)
    clock.isConfirmed = (lead) => this.confirms(lead)
  }

  /** Begins to announce and to listen. Call it once the roles can be described. */
  start(): void {
    if (!this.runtime.source.log.exclusive) this.topic.start()
  }

  /** The member id of this process's first role. */
  get id(): string {
    return this.own[0]!.id
  }

  /** Whether the other members have had time to reply. Until then, a partition may have holders not yet known. */
  get isSettled(): boolean {
    return performance.now() - this.topic.greetedAt > GREETING_MS
  }

  /** In the order in which they are to be tried. */
  holdersOf(partition: number): Holder[] {
    const nodes = [...this.others.values()].flatMap(({ said: { partitions }, holder }) =>
      holder ? { tcp: holder.tcp, partitions, holder } : [],
    )
    return inOrderOfChoice(nodes, partition).map(({ holder }) => holder)
  }

  members(): Member[] {
    const known = [...this.ownAnnouncements().map((said) => ({ said, aheadMs: 0 })), ...this.others.values()]
    const median = known.map(({ aheadMs }) => aheadMs).sort((a, b) => a - b)[Math.floor(known.length / 2)]!
    // Skew is measured from the median clock. Two clocks have no median, so this process then uses its own.
    return known
      .map(({ said, aheadMs }) => this.view(said, aheadMs - (known.length > 2 ? median : 0)))
      .sort((a, b) => a.startedAt.localeCompare(b.startedAt))
  }

  differences(application?: string): SettingDifference[] {
    const members = [...this.ownAnnouncements(), ...[...this.others.values()].map(({ said }) => said)]
    return differencesAmong(members, application)
  }

  /** Whether some other node is ready and serves all of these partitions. */
  hasStandIn(partitions: readonly number[]): boolean {
    return [...this.others.values()].some(
      ({ said }) =>
        said.role === 'api' &&
        said.state === 'live' &&
        partitions.every((each) => said.partitions.includes(each)),
    )
  }

  /** Whether anything expires sessions and trims the log. A process that has just started first awaits the replies. */
  async hasScavenger(): Promise<boolean> {
    const isKnown = (): boolean =>
      this.members().some(({ role, state }) => role === 'scavenger' && state !== 'stopped')
    await until(() => isKnown() || this.isSettled, { ms: GREETING_MS })
    return isKnown()
  }

  /**
   * Lists each partition's ready holders. An in-process node serves only its own application, so other nodes do not
   * list it. With shares, the same goes for any node that accepts no forwarded work.
   */
  holders(): PartitionHolders[] {
    const { log, partitions } = this.runtime.source
    const members = this.members()
    const isShared = hasShares(members, partitions)
    const servesOthers = ({ id, role }: Member): boolean =>
      isShared ? this.others.get(id)?.holder !== undefined : role === 'api'
    const ready = members.filter(
      (each) => each.state === 'live' && (each.id === this.id || servesOthers(each)),
    )
    return Array.from({ length: partitions }, (_, partition) => {
      const holders = ready.filter((member) => member.partitions.includes(partition)).map(({ id }) => id)
      const isAlone = holders.length === 1 && !log.exclusive
      return { partition, holders, warning: holders.length === 0 ? 'noHolder' : isAlone ? 'oneHolder' : null }
    })
  }

  /** For a change that the other members should learn of at once. */
  announce(): Promise<void> {
    return this.topic.announce()
  }

  close(): Promise<void> {
    return this.topic.close()
  }

  private summary(): string {
    return this.own
      .map(({ describe }) => describe())
      .map(({ state, partitions, hasLostRecords }) => `${state} ${partitions.length} ${hasLostRecords}`)
      .join()
  }

  private compareClocks(): void {
    const hasHeardAll = this.awaited && (this.awaited.size === 0 || this.isSettled)
    // Sessions must not depend on the members topic, so a process that cannot use it goes on as if it were alone.
    if (!hasHeardAll && performance.now() - this.openedAt < TIMEOUT_MS) return
    this.clocks.hear([...this.others.values()].map(witnessOf), this.runtime.clock.leadInUse)
  }

  private confirms(lead: number): boolean | undefined {
    const sure = [...this.others.values()].filter(({ said }) => !said.hasJumped && said.steadyMs !== OUTVOTED)
    if (sure.length === 0) return undefined
    return sure.some(({ leads }) => leads.every((each) => this.clocks.agree(each, lead)))
  }

  /** Learns whose replies to wait for, and the settings of members that are being restarted. */
  private recall(past: Announcement[]): void {
    const { policies, now } = this.runtime
    const latest = past.filter((said) => !this.isOwn(said))
    // Ages count from the last announcement, in case this process's own clock is wrong.
    const present = Math.min(now(), Math.max(...latest.map(({ clock }) => clock)))
    const recent = latest.filter(({ clock }) => present - clock < REMEMBERED_MS)
    for (const { id, settings, clock } of recent) policies.hear(id, settings, Math.max(0, present - clock))
    this.awaited = new Set(latest.filter(({ leaving }) => !leaving).map(({ id }) => id))
    this.compareClocks()
  }

  private isOwn(said: Announcement): boolean {
    return this.own.some(({ id }) => id === said.id)
  }

  private hear(said: Announcement): void {
    const { policies, clock } = this.runtime
    this.awaited?.delete(said.id)
    policies.hear(said.id, said.settings)
    const latest = this.others.get(said.id)
    const known = knownFrom(said, latest, clock.source)
    if (said.forwarding && said.forwarding.audit !== 'off') this.hasHeardOfAudit = true
    if (said.leaving) {
      if (this.others.delete(said.id)) this.tell('memberLeft', known, 'left')
      return
    }
    // Ignore a delayed announcement that arrives out of order. If that persists, the member's clock was set back.
    if (latest && said.clock < latest.said.clock && known.heardAt - latest.heardAt < 2 * ANNOUNCE_MS) return
    this.others.set(said.id, known)
    if (latest) return
    // A member that started before this process has not just joined, so its first reply raises no event.
    if (said.startedAt - known.aheadMs >= this.startedAt || this.runtime.now() - this.startedAt > TIMEOUT_MS)
      this.tell('memberJoined', known)
    this.announce().catch(() => {})
  }

  private excuseSilence(ms: number): void {
    for (const known of this.others.values()) known.heardAt = Math.min(performance.now(), known.heardAt + ms)
  }

  private dropSilent(): void {
    for (const [id, known] of this.others) {
      if (performance.now() - known.heardAt < TIMEOUT_MS) continue
      this.others.delete(id)
      this.tell('memberLeft', known, 'timedOut')
    }
  }

  private tell(
    type: MemberEvent['type'],
    { said, aheadMs }: KnownMember,
    reason?: MemberEvent['reason'],
  ): void {
    const member = this.view(said, aheadMs)
    this.runtime.logger.info(
      { member: member.id, role: member.role, reason },
      type === 'memberJoined' ? 'a member joined' : 'a member left',
    )
    const event = {
      eventId: `${said.id}.${said.clock}.${type}`,
      at: new Date(this.runtime.now()).toISOString(),
      type,
      member,
      reason,
    }
    for (const listener of this.listeners) listener(event)
  }

  private ownAnnouncements(): Announcement[] {
    const { clock, policies } = this.runtime
    const common = {
      ...{ host: hostname(), startedAt: this.startedAt, leaving: false },
      ...{
        clock: Math.floor(clock.now()),
        steadyMs: this.clocks.steadyMs,
        hasJumped: clock.hasJumped,
      },
    }
    return this.own.map(({ id, describe }) => {
      const { http = null, tcp = null, forwarding = null, ...now } = describe()
      return {
        id,
        http,
        tcp,
        forwarding,
        ...now,
        ...common,
        settings: policies.stated(now.role !== 'scavenger'),
      }
    })
  }

  private view(said: Announcement, aheadMs: number): Member {
    return memberOf(said, aheadMs, this.runtime.settings.graceSeconds)
  }
}
