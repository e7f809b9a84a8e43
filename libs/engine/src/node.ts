import { setMaxListeners } from 'node:events'
import type { Forwarding, InterceptorStack } from '#codec'
import { SojournError, type Method, type Pong, type Routes } from '#contract'
import { Metrics } from '#metrics'
import { closeResources } from '#projections'
import { partitionsOfShare, type Reloaders, type Settings } from '#settings'
import { startInterceptors } from '#startup'
import { AnswerBudget } from './admission/answer-budget.js'
import type { Caller } from './admission/applications.js'
import { CallQuota } from './admission/call-quota.js'
import { Scans } from './admission/scans.js'
import type { Reply } from './calls/call.js'
import { Calls } from './calls/calls.js'
import { startClock } from './clock/start-clock.js'
import { Endpoint } from './cluster/forwarding/endpoint.js'
import { Forwarder } from './cluster/forwarding/forwarder.js'
import { Membership, type Addresses, type Describe } from './cluster/membership.js'
import { Partitions, type BaseParts } from './cluster/partitions.js'
import { hasShares, routesOf } from './cluster/shares.js'
import { EventFeed } from './events/event-feed.js'
import { IdlePolls } from './events/idle-polls.js'
import { RecentCommits } from './events/recent-commits.js'
import { startHousekeeping } from './housekeeping.js'
import { Dispatcher } from './operations/dispatcher.js'
import { recover, type Answer, type LocalParts } from './operations/operation.js'
import { StatsCollector } from './operations/search/stats.js'
import { Limits } from './operations/sessions/session-limits.js'
import { Views } from './operations/views.js'
import { Audit } from './partition/audit.js'
import { Replica, reportReplica, whenReady, type Status } from './partition/replica.js'
import { nodeReloaders } from './reloaders.js'
import { NODE_FOLDER, openRuntime, type Environment, type Runtime } from './runtime.js'
import { Scavenger } from './scavenger/scavenger.js'

/** An audit trail that lags by more records is announced as `behind`, since it would keep callers waiting. */
const AUDIT_BEHIND = 10_000

/** The scavenger that runs inside a node on the embedded log, where no other process could do its work. */
export interface OwnScavenger {
  readonly sweepMs: number | null
  run(signal: AbortSignal): Promise<void>
  sweepNow(calls: Calls, signal: AbortSignal): Promise<void>
}

export interface NodeEnvironment extends Environment {
  role: 'api' | 'node'
  Scavenger: new (partitions: Partitions<BaseParts>) => OwnScavenger
}

/** A node: it holds some or all partitions, and answers any call. On the embedded log it also scavenges. */
export class SessionNode {
  /** Public so that a transport can count the finished answers that it has not sent yet. */
  readonly budget: AnswerBudget
  readonly reloaders: Reloaders
  /** Handles the messages that other nodes forward. */
  readonly endpoint: Endpoint

  private readonly replica: Replica
  private readonly calls: Calls
  private readonly audit?: Audit
  private readonly feed: EventFeed
  private readonly membership: Membership
  private readonly forwarder: Forwarder
  private readonly dispatcher: Dispatcher
  private readonly background = new Calls()
  private readonly stopping = new AbortController()
  private readonly scavenger?: OwnScavenger
  private readonly scavenging?: Promise<void>
  private addresses: Addresses = {}
  private draining = false
  private closing?: Promise<void>

  /** Resolves once folding has begun. Until `ready`, calls wait for their partition. */
  static async open(settings: Settings, environment: NodeEnvironment): Promise<SessionNode> {
    const metrics = new Metrics()
    const stack = await startInterceptors(settings, metrics)
    let runtime: Runtime | undefined
    try {
      runtime = await openRuntime(settings, NODE_FOLDER, environment, metrics)
      return new SessionNode(runtime, stack, environment)
    } catch (error) {
      if (runtime) await closeResources(runtime)
      await stack.stop()
      throw error
    }
  }

  private constructor(
    private readonly runtime: Runtime,
    private readonly stack: InterceptorStack,
    { role, Scavenger }: NodeEnvironment,
  ) {
    const { settings, source, metrics, applications } = runtime
    const held = partitionsOfShare(settings.share, source.partitions)
    const replica = (this.replica = new Replica(runtime, held))
    const budget = (this.budget = new AnswerBudget(applications.calling, role === 'api'))
    const quota = new CallQuota(settings.maxCallsInFlight, applications.calling)
    const calls = (this.calls = new Calls({
      quota,
      recover,
      onFailure: (error) =>
        metrics.failures.inc({ code: error instanceof SojournError ? error.code : 'INTERNAL' }),
    }))
    const audit = (this.audit = settings.audit ? new Audit(runtime, replica.partitions) : undefined)
    const idlePolls = new IdlePolls()
    const local: LocalParts = {
      runtime,
      replica,
      audit,
      budget,
      stack,
      scans: new Scans(),
      views: new Views(stack),
      statistics: new StatsCollector(runtime, replica),
      recent: new Map(
        replica.partitions.map((each) => [each.index, new RecentCommits(each, !audit, idlePolls)]),
      ),
    }

    // A draining node announces itself as `stopped`, so that the others stop forwarding to it.
    const progress = (): Pick<ReturnType<Describe>, 'state' | 'lag' | 'partitions'> => ({
      state: this.draining ? 'stopped' : replica.status().state,
      lag: replica.lag,
      partitions: replica.served,
    })
    const roles: Describe[] = [
      () => ({ role, ...progress(), sweepMs: null, ...this.addresses, forwarding: this.forwarding() }),
    ]
    if (source.log.exclusive)
      roles.push(() => ({ role: 'scavenger', ...progress(), sweepMs: this.scavenger!.sweepMs }))
    const membership = (this.membership = new Membership(runtime, roles))
    const forwarder = (this.forwarder = new Forwarder(runtime, membership, budget))

    const partitions = new Partitions(local, forwarder)
    const parts = { ...local, calls, partitions, limits: new Limits(partitions, local.statistics) }
    this.feed = new EventFeed(parts, idlePolls, this.background)
    membership.listeners.add((event) => this.feed.announce(event))
    this.dispatcher = new Dispatcher(parts, membership, this.feed, forwarder)
    this.endpoint = new Endpoint(local, membership.id, this.dispatcher, this.background)

    reportReplica(runtime, () => replica)
    metrics.gauge(
      'partition_holders',
      'Ready nodes that hold each partition',
      () =>
        Object.fromEntries(
          this.membership.holders().map(({ partition, holders }) => [partition, holders.length]),
        ),
      'partition',
    )
    metrics.gauge('calls_in_flight', 'Calls that are being worked on', () => calls.size)
    metrics.gauge(
      'answer_bytes',
      'Large answers that are being built or waiting to be sent',
      () => budget.heldBytes,
    )
    setMaxListeners(0, this.stopping.signal)
    this.scavenger = source.log.exclusive ? new Scavenger(parts.partitions) : undefined
    this.scavenging = this.scavenger?.run(this.stopping.signal)
    this.reloaders = nodeReloaders(runtime, stack)
    void startClock(runtime, this.stopping.signal)
    startHousekeeping(parts, this.feed, this.background, this.stopping.signal)
  }

  /** No key is configured, so whoever can reach the node is the application `default`. */
  get keyless(): boolean {
    return this.runtime.applications.keyless
  }

  /** The registry to which the HTTP and TCP servers add their own metrics. */
  get instruments(): Metrics {
    return this.runtime.metrics
  }

  /** The memory that a caller in this process may use for its cached copies of sessions. */
  get copyBytes(): number {
    const { cacheMegabytes, eviction } = this.runtime.settings
    return eviction === 'never' ? (cacheMegabytes * 1024 * 1024) / 8 : 0
  }

  authenticate(apiKey: string | undefined): Caller {
    try {
      return this.runtime.applications.authenticate(apiKey)
    } catch (error) {
      if (apiKey !== undefined) this.runtime.metrics.invalidKeys.inc()
      throw error
    }
  }

  /** Returns a caller that needs no API key, for code in the node's own process. */
  trusted(application: string): Caller {
    return this.runtime.applications.trusted(application)
  }

  /** Rejects with `SojournError`. Anything else is a bug. A long poll ends when `gone` aborts. */
  call(caller: Caller, method: Method, request: unknown, gone?: AbortSignal): Promise<Answer> {
    return this.dispatcher.call(caller, method, request, gone)
  }

  /** The same as `call`, without the cost of a promise. */
  start(caller: Caller, method: Method, request: unknown, reply: Reply<Answer>, gone?: AbortSignal): void {
    this.dispatcher.start(caller, method, request, reply, gone)
  }

  ready(): Promise<void> {
    return whenReady(() => this.ownStatus())
  }

  /** With a stopped partition, a node stays ready only if no other can take its place, so a rollout keeps that other. */
  status(): Status {
    const { partitions, served } = this.replica
    const status = this.ownStatus()
    const isReplaced =
      served.length < partitions.length && this.membership.hasStandIn(partitions.map(({ index }) => index))
    return isReplaced ? { ...status, ready: false, state: 'stopped' } : status
  }

  pong(): Pong {
    const { membership, runtime } = this
    const isShared = hasShares(membership.members(), runtime.source.partitions)
    return { ready: this.status().ready, member: isShared ? membership.id : undefined }
  }

  routes({ application }: Caller): Routes {
    return routesOf(this.membership.members(), this.runtime.source.partitions, application.name)
  }

  metrics(): Promise<string> {
    return this.runtime.metrics.registry.metrics()
  }

  /** Runs a sweep now, if this node has its own scavenger. */
  async sweep(): Promise<void> {
    await this.scavenger?.sweepNow(this.background, this.stopping.signal)
  }

  announce(addresses: Addresses): void {
    this.addresses = addresses
    this.membership.announce().catch(() => {})
  }

  /** Ends the long polls and stops being ready. Other calls are still served. */
  drain(): void {
    if (this.draining) return
    this.draining = true
    this.feed.drain()
    this.membership.announce().catch(() => {})
  }

  /** Waits for the calls in flight, until their deadlines or for a few seconds at most, and then shuts down. */
  close(): Promise<void> {
    return (this.closing ??= this.shutDown())
  }

  /** Ready when each partition that has not stopped is live, and has passed a barrier within `maxStaleSeconds`. */
  private ownStatus(): Status {
    const status = this.replica.status()
    if (this.draining) return { ...status, ready: false, state: 'stopped' }
    const served = this.replica.served.map((index) => this.replica.at(index)!)
    if (!status.ready || served.every(({ barrier }) => barrier.isRecent)) return status
    const failure = served.find(({ barrier }) => barrier.failure)?.barrier.failure
    return {
      ...status,
      ready: false,
      state: 'connecting',
      problem: status.problem ?? failure?.message ?? 'waiting for an answer from the log',
    }
  }

  private async shutDown(): Promise<void> {
    this.drain()
    await this.calls.finish()
    this.stopping.abort()
    this.background.close()
    this.forwarder.close()
    await Promise.all([this.feed.subscriptions.close(), this.membership.close(), this.scavenging])
    await this.audit?.prepareToClose()
    // Close the sessions first: their last checkpoint also writes what the audit trail has received since.
    await this.replica.close()
    await this.audit?.close()
    await closeResources(this.runtime)
    await this.stack.stop()
  }

  private forwarding(): Forwarding | undefined {
    const { audit, runtime, addresses } = this
    if (addresses.tcp === undefined || !this.endpoint.isOpen) return undefined
    return {
      tls: runtime.settings.tlsCert !== undefined,
      audit: !audit ? 'off' : audit.lag > AUDIT_BEHIND ? 'behind' : 'current',
    }
  }
}
