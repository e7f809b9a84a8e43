import { SojournError } from '#contract'
import { SharedLimit } from '../admission/shared-limit.js'
import { listenersId } from '../operations/groups/names.js'
import type { Runtime } from '../runtime.js'
import { GroupSubscription } from './group-subscription.js'

/** A listener that is silent for this long is dropped. A live one polls every two seconds, even while busy. */
const SILENCE_MS = 8000
/** Each subscription has its own connection to Kafka. */
const MAX_SUBSCRIPTIONS = 256
/** A leave needs no subscription, so the leaves that are remembered have a limit of their own. */
const MAX_GONE = 4096

export interface Listener {
  application: string
  group: string
  member: string
  types: readonly string[]
}

/** The members of consumer groups that this node keeps for its listeners. */
export class GroupSubscriptions {
  private readonly subscriptions = new Map<string, GroupSubscription>()
  private readonly places: SharedLimit
  /** When each listener left its group, so that a delayed poll that arrives after the leave does not rejoin. */
  private readonly gone = new Map<string, number>()

  constructor(
    private readonly runtime: Runtime,
    private readonly onAssigned: () => void,
  ) {
    this.places = new SharedLimit(MAX_SUBSCRIPTIONS, runtime.applications.calling)
  }

  /** Returns the listener's subscription, joining the group if needed. Returns undefined if it has just left. */
  of(listener: Listener): GroupSubscription | undefined {
    const key = keyOf(listener)
    let subscription = this.subscriptions.get(key)
    if (!subscription && !this.gone.has(key)) {
      if (this.places.isReachedBy(listener.application))
        throw new SojournError(
          'UNAVAILABLE',
          `this node has its limit of ${MAX_SUBSCRIPTIONS} listeners in groups, and this application its share`,
        )
      const group = listenersId(listener.application, listener.group)
      subscription = new GroupSubscription(this.runtime.source, group, listener.types, this.onAssigned)
      this.subscriptions.set(key, subscription)
      this.places.add(listener.application, 1)
    }
    if (subscription) subscription.heardAt = performance.now()
    return subscription
  }

  /** Removes a listener and returns its subscription, on which the caller must call `leave`. */
  remove(listener: Listener): GroupSubscription | undefined {
    const key = keyOf(listener)
    const subscription = this.subscriptions.get(key)
    this.delete(key)
    // Even without a subscription, since the leave may have overtaken the listener's first poll.
    if (subscription || this.gone.size < MAX_GONE) this.gone.set(key, performance.now())
    return subscription
  }

  dropSilent(): void {
    const limit = performance.now() - SILENCE_MS
    for (const [key, leftAt] of this.gone) if (leftAt < limit) this.gone.delete(key)
    for (const [key, subscription] of this.subscriptions) {
      if (subscription.heardAt >= limit) continue
      this.delete(key)
      void subscription.leave()
    }
  }

  async close(): Promise<void> {
    await Promise.all([...this.subscriptions.values()].map((subscription) => subscription.leave()))
    this.subscriptions.clear()
  }

  private delete(key: string): void {
    if (this.subscriptions.delete(key)) this.places.add(applicationOf(key), -1)
  }
}

function keyOf({ application, group, member }: Listener): string {
  return JSON.stringify([application, group, member])
}

function applicationOf(key: string): string {
  return (JSON.parse(key) as string[])[0]!
}
