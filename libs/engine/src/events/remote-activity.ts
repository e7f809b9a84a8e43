import { sleep, within } from '#async'
import { DEFAULT_TIMEOUT_MS } from '#contract'
import { DEFAULT_APPLICATION } from '../admission/applications.js'
import type { Parts, NodeProcedure } from '../parts.js'
import { Activity, type ActivityReport } from './activity.js'
import { LINGER_MS } from './recent-commits.js'

/** How long a holder waits for an event before it returns an empty report. */
const WAIT_MS = 1000
/** The pause between two requests, so that a busy partition's events are reported in batches. */
const PAUSE_MS = 20

/** Tracks a remote partition's `Activity` while this node has listeners, with one long poll for all of them. */
export class RemoteActivity {
  private readonly activity = new Activity()
  private wantedAt = -Infinity
  private isFollowing = false

  constructor(
    private readonly parts: Parts,
    private readonly partition: number,
  ) {}

  watch(): Activity {
    this.wantedAt = performance.now()
    if (!this.isFollowing) void this.follow()
    return this.activity
  }

  private async follow(): Promise<void> {
    const { parts, partition, activity } = this
    const { background, idlePolls } = parts
    const caller = parts.runtime.applications.trusted(DEFAULT_APPLICATION)
    this.isFollowing = true
    for (; background.isOpen && performance.now() - this.wantedAt < LINGER_MS; await sleep(PAUSE_MS)) {
      const after = activity.isKnown ? activity.next : undefined
      // Ignore a failure here: the listeners' polls then ask the holder directly, and get the error themselves.
      const report = await background
        .run(DEFAULT_TIMEOUT_MS, (call) =>
          parts.partitions.run(watchActivity, partition, caller, call, { after }),
        )
        .catch(() => undefined)
      if (report?.from !== after) {
        activity.forget()
        activity.from = report?.from ?? Infinity
        idlePolls.wakeAll()
      }
      if (!report) continue
      activity.next = report.next
      for (const [application, type, offset] of report.latest) {
        activity.note(application, type, offset)
        idlePolls.wake(application, type, activity, report.from)
      }
    }
    activity.forget()
    this.isFollowing = false
  }
}

/** Reports a partition's activity from an offset on. If there is none yet, waits up to `WAIT_MS` for some. */
export const watchActivity: NodeProcedure<{ after?: number }, ActivityReport> = {
  name: 'watchActivity',
  readsAudit: true,
  async run({ parts, partition, call }, { after }) {
    const recent = parts.recent.get(partition.index)!
    await partition.gate.whenOpen(call)
    const report = recent.watch().report(after)
    if (report.from !== after || report.latest.length > 0) return report
    await within(WAIT_MS, recent.nextNews())
    await partition.gate.whenOpen(call)
    return recent.watch().report(after)
  },
}
