import type { Applied } from '#projections'
import type { Replica } from './replica.js'

export interface Tally {
  since: number
  peak: number
  created: number
  invalidated: number
  expired: number
  rejected: number
}

/** What has happened to each application's sessions, on any node, while this one has been watching. */
export class Tallies {
  private readonly tallies = new Map<string, Tally>()
  private readonly startedAt: number

  constructor(
    private readonly replica: Replica,
    private readonly now: () => number,
  ) {
    this.startedAt = now()
    for (const { watchers, follower } of replica.partitions) {
      watchers.add({ applied: (applied) => void (follower.isLive && this.count(applied)) })
    }
  }

  of(application: string): Tally {
    return this.tallies.get(application) ?? this.reset(application, this.startedAt)
  }

  reset(application: string, since = this.now()): Tally {
    const tally = {
      since,
      peak: this.replica.total(application, 'live'),
      created: 0,
      invalidated: 0,
      expired: 0,
      rejected: 0,
    }
    this.tallies.set(application, tally)
    return tally
  }

  rejected(application: string): void {
    this.of(application).rejected++
  }

  private count({ before, after, commit }: Applied): void {
    if (before && !after.ended) return
    const tally = this.of(after.application)
    if (!before) tally.created++
    if (after.ended)
      tally[commit.steps.at(-1)?.events.at(-1)?.type === 'expired' ? 'expired' : 'invalidated']++
    tally.peak = Math.max(tally.peak, this.replica.total(after.application, 'live') + Number(after.ended))
  }
}
