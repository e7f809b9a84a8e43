import type { Activity, Interest } from './activity.js'

/** What woke a poll. `activity` has no wanted event between the poll's position and `from`, so it may skip there. */
export interface News {
  activity: Activity
  from: number
}

type Wake = (news?: News) => void

/**
 * The polls that have caught up and are waiting for events. They are indexed by application and event type, so a commit
 * costs nothing for the polls that do not want it.
 */
export class IdlePolls {
  private readonly all = new Set<Wake>()
  private readonly byInterest = new Map<string, Map<string, Set<Wake>>>()

  /** Resolves at the next event of interest, after `ms`, or when the signal aborts. */
  wait({ application, types }: Interest, ms: number, signal?: AbortSignal): Promise<News | undefined> {
    return new Promise((resolve) => {
      const sets = [this.all, ...types.map((type) => this.waitingFor(application, type))]
      const giveUp = (): void => wake()
      const wake: Wake = (news) => {
        clearTimeout(timer)
        signal?.removeEventListener('abort', giveUp)
        for (const set of sets) set.delete(wake)
        resolve(news)
      }
      const timer = setTimeout(giveUp, ms)
      signal?.addEventListener('abort', giveUp)
      for (const set of sets) set.add(wake)
    })
  }

  wake(application: string, type: string, activity: Activity, from: number): void {
    if (this.all.size === 0) return
    for (const wake of this.byInterest.get(application)?.get(type) ?? []) wake({ activity, from })
  }

  wakeAll(): void {
    for (const wake of this.all) wake()
  }

  private waitingFor(application: string, type: string): Set<Wake> {
    const byType = this.byInterest.get(application) ?? new Map<string, Set<Wake>>()
    const waiting = byType.get(type) ?? new Set<Wake>()
    this.byInterest.set(application, byType.set(type, waiting))
    return waiting
  }
}
