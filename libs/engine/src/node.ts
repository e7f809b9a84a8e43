import { setMaxListeners } from 'node:events'
import type { Forwarding, InterceptorStack } from '#codec'
import type { Method, Pong, Routes } from '#contract'
import { Metrics } from '#metrics'
import { closeResources } from '#projections'
import type { Reloaders, Settings } from '#settings'
import { NODE_FOLDER, startInterceptors } from '#startup'
import { AnswerBudget } from './admission/answer-budget.js'
import type { Caller } from './admission/applications.js'
import { startClock } from './clock/start-clock.js'
import type { Addresses, Describe } from './cluster/membership.js'
import { hasShares, routesOf } from './cluster/shares.js'
import { Dispatcher } from './dispatcher.js'
import { Endpoint } from './endpoint.js'
import { EventFeed } from './events/event-feed.js'
import { startHousekeeping } from './housekeeping.js'
import type { Answer } from './operations/operation.js'
import type { Partition } from './partition/partition.js'
import { reportReplica, whenReady, type Status } from './partition/replica.js'
import { Parts } from './parts.js'
import { nodeReloaders } from './reloaders.js'
import { openRuntime, type RuntimeOptions, type Runtime } from './runtime.js'
import { Scavenger } from './scavenger/scavenger.js'

/** An audit trail that lags by more records is announced as `behind`, since it would keep callers waiting. */
const AUDIT_BEHIND = 10_000

/** `api` is a server, and `node` a node inside an application's process. */
type Role = 'api' | 'node'

/** A node: it holds some or all partitions, and answers any call. On the embedded log it also scavenges. */
export class SessionNode {
  /** Public so that a transport can count the finished answers that it has not sent yet. */
  readonly budget: AnswerBudget
  readonly reloaders: Reloaders
  /** Handles the messages that other nodes forward. */
  readonly endpoint: Endpoint

  private readonly parts: Parts
  private readonly feed: EventFeed
  private readonly dispatcher: Dispatcher
  private readonly stopping = new AbortController()
  /** On the embedded log no other process could do its work. */
  private readonly scavenger?: Scavenger
  private readonly scavenging?: Promise<void>
  private addresses: Addresses = {}
  private draining = false
  private released?: Promise<unknown>
  private closing?: Promise<void>

  /** Resolves once folding has begun. Until `ready`, calls wait for their partition. */
  static async open(settings: Settings, options: RuntimeOptions & { role: Role }): Promise<SessionNode> {
    const metrics = new Metrics()
    const stack = await startInterceptors(settings, metrics)
    let runtime: Runtime | undefined
    try {
      runtime = await openRuntime(settings, NODE_FOLDER, options, metrics)
      return new SessionNode(runtime, stack, options.role)
    } catch (error) {
      if (runtime) await closeResources(runtime)
      await stack.stop()
      throw error
    }
  }

  private constructor(
    private readonly runtime: Runtime,
    stack: InterceptorStack,
    role: Role,
  ) {
    const { exclusive } = runtime.source.log
    const roles: Describe[] = [
      () => ({ role, ...this.progress(), sweepMs: null, ...this.addresses, forwarding: this.forwarding() }),
    ]
    if (exclusive)
      roles.push(() => ({ role: 'scavenger', ...this.progress(), sweepMs: this.scavenger!.sweepMs }))
    const parts = (this.parts = new Parts(runtime, stack, roles, role === 'api'))
    this.budget = parts.budget
    this.feed = new EventFeed(parts)
    this.dispatcher = new Dispatcher(parts, this.feed)
    this.endpoint = new Endpoint(parts, this.dispatcher)
    this.reloaders = nodeReloaders(runtime, stack)
    reportNode(parts)

    const { signal } = this.stopping
    setMaxListeners(0, signal)
    this.scavenger = exclusive ? new Scavenger(parts.partitions) : undefined
    this.scavenging = this.scavenger?.run(signal)
    parts.membership.start()
    void startClock(runtime, signal)
    startHousekeeping(parts, this.feed, signal)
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

  ready(): Promise<void> {
    return whenReady(() => this.ownStatus())
  }

  /** With a stopped partition, a node stays ready only if no other can take its place, so a rollout keeps that other. */
  status(): Status {
    const { partitions, served } = this.parts.replica
    const status = this.ownStatus()
    const isReplaced =
      served.length < partitions.length &&
      this.parts.membership.hasStandIn(partitions.map(({ index }) => index))
    return isReplaced ? { ...status, ready: false, state: 'stopped' } : status
  }

  pong(): Pong {
    const { membership, replica, runtime } = this.parts
    const { log, partitions } = runtime.source
    const { ready } = this.status()
    if (log.exclusive) return { ready }
    const isStalled = replica.isStalled || undefined
    return { ready, member: membership.id, hasShares: hasShares(membership.members(), partitions), isStalled }
  }

  routes({ application }: Caller): Routes {
    return routesOf(this.parts.membership.members(), this.runtime.source.partitions, application.name)
  }

  metrics(): Promise<string> {
    return this.runtime.metrics.registry.metrics()
  }

  /** Runs a sweep now, if this node has its own scavenger. */
  async sweep(): Promise<void> {
    await this.scavenger?.sweepNow(this.parts.background, this.stopping.signal)
  }

  announce(addresses: Addresses): void {
    this.addresses = addresses
    this.parts.membership.announce().catch(() => {})
  }

  /** Ends the long polls, gives up the leases and stops being ready. Other calls are still served. */
  drain(): void {
    if (this.draining) return
    this.draining = true
    this.feed.drain()
    this.released = Promise.all(this.parts.replica.partitions.map(({ barrier }) => barrier.lease.close()))
    this.parts.membership.announce().catch(() => {})
  }

  /** Waits for the calls in flight, until their deadlines or for a few seconds at most, and then shuts down. */
  close(): Promise<void> {
    return (this.closing ??= this.shutDown())
  }

  /** Ready when each partition that has not stopped is live, and has passed a barrier within `maxStaleSeconds`. */
  private ownStatus(): Status {
    const status = this.parts.replica.status()
    if (this.draining) return { ...status, ready: false, state: 'stopped' }
    const served = this.parts.replica.served.map((index) => this.parts.replica.at(index)!)
    // Just after a start, answers would wait for lease holders that may be long gone.
    const isSettled = ({ barrier, follower }: Partition): boolean =>
      barrier.isRecent && follower.holders.areAllHeard
    if (!status.ready || served.every(isSettled)) return status
    const failure = served.find(({ barrier }) => barrier.failure)?.barrier.failure
    return {
      ...status,
      ready: false,
      state: 'connecting',
      problem: status.problem ?? failure?.message ?? 'waiting for an answer from the log',
    }
  }

  private async shutDown(): Promise<void> {
    const { calls, background, forwarder, membership, audit, replica, stack } = this.parts
    this.drain()
    await calls.finish()
    this.stopping.abort()
    background.close()
    forwarder.close()
    await Promise.all([this.feed.subscriptions.close(), membership.close(), this.scavenging, this.released])
    await audit?.prepareToClose()
    // Close the sessions first: their last checkpoint also writes what the audit trail has received since.
    await replica.close()
    await audit?.close()
    await closeResources(this.runtime)
    await stack.stop()
  }

  /** A draining node announces itself as `stopped`, so that the others stop forwarding to it. */
  private progress(): Pick<ReturnType<Describe>, 'state' | 'lag' | 'partitions' | 'hasLostRecords'> {
    const { replica } = this.parts
    return {
      state: this.draining ? 'stopped' : replica.status().state,
      lag: replica.lag,
      partitions: replica.served,
      hasLostRecords: replica.hasLostRecords,
    }
  }

  private forwarding(): Forwarding | undefined {
    const { audit, runtime } = this.parts
    if (this.addresses.tcp === undefined || !this.endpoint.isOpen) return undefined
    return {
      tls: runtime.settings.tlsCert !== undefined,
      audit: !audit ? 'off' : audit.lag > AUDIT_BEHIND ? 'behind' : 'current',
    }
  }
}

function reportNode({ runtime, replica, membership, quota, budget }: Parts): void {
  const { metrics } = runtime
  const holders = (): Record<number, number> =>
    Object.fromEntries(membership.holders().map(({ partition, holders }) => [partition, holders.length]))
  reportReplica(runtime, () => replica)
  metrics.gauge('partition_holders', 'Ready nodes that hold each partition', holders, 'partition')
  metrics.gauge('calls_in_flight', 'Calls that are being worked on', () => quota.callsInFlight)
  metrics.gauge(
    'answer_bytes',
    'Large answers that are being built or waiting to be sent',
    () => budget.heldBytes,
  )
}
