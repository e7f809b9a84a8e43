import { SojournError } from '#contract'
import type { Runtime } from '../runtime.js'
import { Delegate } from './delegate.js'

/** A listener reports every two seconds, even while it is busy. */
const SILENCE_MS = 8000
/** Each has a connection of its own to Kafka. */
const MAX_DELEGATES = 256

export interface Listener {
  application: string
  group: string
  member: string
}

/** The members of consumer groups that this node keeps for its listeners. */
export class Delegates {
  private readonly delegates = new Map<string, Delegate>()
  /** Who has said goodbye, and when, so that a poll that was overtaken does not join again. */
  private readonly gone = new Map<string, number>()

  constructor(
    private readonly runtime: Runtime,
    private readonly onAssigned: () => void,
  ) {}

  /** Joins the group for a listener that is new here. */
  of(listener: Listener): Delegate | undefined {
    const key = keyOf(listener)
    let delegate = this.delegates.get(key)
    if (!delegate && !this.gone.has(key)) {
      if (this.delegates.size >= MAX_DELEGATES)
        throw new SojournError(
          'UNAVAILABLE',
          `this node has its limit of ${MAX_DELEGATES} listeners in groups`,
        )
      const { source } = this.runtime
      // The length keeps application "a" with group "b.c" apart from "a.b" with "c".
      const group = `listeners.${listener.application}.${listener.group}.${listener.application.length}`
      delegate = new Delegate(source, group, (partition) => source.events.end(partition), this.onAssigned)
      this.delegates.set(key, delegate)
    }
    if (delegate) delegate.heardAt = performance.now()
    return delegate
  }

  /** Forgets a listener, and gives its delegate for the caller to take out of the group. */
  remove(listener: Listener): Delegate | undefined {
    const key = keyOf(listener)
    const delegate = this.delegates.get(key)
    if (this.delegates.delete(key)) this.gone.set(key, performance.now())
    return delegate
  }

  dropSilent(): void {
    const limit = performance.now() - SILENCE_MS
    for (const [key, leftAt] of this.gone) if (leftAt < limit) this.gone.delete(key)
    for (const [key, delegate] of this.delegates) {
      if (delegate.heardAt >= limit) continue
      this.delegates.delete(key)
      void delegate.leave()
    }
  }

  async close(): Promise<void> {
    await Promise.all([...this.delegates.values()].map((delegate) => delegate.leave()))
    this.delegates.clear()
  }
}

function keyOf({ application, group, member }: Listener): string {
  return `${application}/${group}/${member}`
}
