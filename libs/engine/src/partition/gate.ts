import type { Follower } from '#projections'
import type { Call } from '../calls/call.js'
import type { Runtime } from '../runtime.js'

/** Keeps every call from a partition's table while that is loading or stopped, or the clock is in doubt. */
export class Gate {
  constructor(
    private readonly runtime: Runtime,
    private readonly partition: number,
    private readonly follower: Follower,
  ) {}

  get isOpen(): boolean {
    return this.follower.isLive && !this.runtime.clock.doubt
  }

  async whenOpen(call: Call): Promise<void> {
    const { follower, runtime } = this
    await call.until(
      () => this.isOpen,
      () => {
        const { doubt } = runtime.clock
        const { position, target } = follower.progress
        const detail = follower.problem?.message ?? `at ${position} of ${target}`
        const why =
          doubt && (doubt.isWrong || follower.isLive)
            ? `this process is out of service: ${doubt.why}`
            : `partition ${this.partition} is ${follower.state} (${detail})`
        if (doubt?.isWrong) throw call.failure(why)
        if (!doubt && follower.state === 'stopped') throw call.noHolder(why)
        return why
      },
    )
  }
}
