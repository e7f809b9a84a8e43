import type { GroupMember, GroupOptions } from '#log'
import { upTo } from '#projections'
import type { World } from './world.js'

interface Seat {
  options: GroupOptions
  assignment?: AbortController
  working: Promise<void>
}

/** A consumer group that can drop a member without telling it. */
export class Group {
  private readonly seats = new Set<Seat>()

  constructor(private readonly world: World) {}

  join(options: GroupOptions): GroupMember & { dropFor(ms: number): Promise<void> } {
    const seat: Seat = { options, working: Promise.resolve() }
    let left = false
    this.rebalance(() => this.seats.add(seat))
    return {
      leave: () => {
        left = true
        seat.assignment?.abort()
        this.rebalance(() => this.seats.delete(seat))
        return seat.working
      },
      // The zombie goes on working at its old assignment, beside the member that inherits it.
      dropFor: async (ms) => {
        this.rebalance(() => this.seats.delete(seat))
        await this.world.sleep(ms)
        if (!left) this.rebalance(() => this.seats.add(seat))
      },
    }
  }

  private rebalance(change: () => void) {
    change()
    for (const [rank, seat] of [...this.seats].entries()) {
      seat.assignment?.abort()
      const { signal } = (seat.assignment = new AbortController())
      const assignment = {
        partitions: upTo(seat.options.partitions).filter((index) => index % this.seats.size === rank),
        unheard: [],
        signal,
        committed: async () => new Map<number, number>(),
        commit: async () => {},
      }
      seat.working = seat.working.then(() => (signal.aborted ? undefined : seat.options.work(assignment)))
    }
  }
}
