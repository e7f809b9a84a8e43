import { AUDIT_TABLE, eraseUnusedTables } from '#projections'
import type { EventFeed } from './events/event-feed.js'
import { OlderErasures } from './operations/bulk/older-erasures.js'
import { LogWatch } from './partition/log-watch.js'
import { SESSIONS_TABLE } from './partition/partition.js'
import type { Parts } from './parts.js'
import { PeriodicTasks } from './periodic-tasks.js'

const HOUSEKEEPING_MS = 1000
const HEARTBEAT_MS = 5000
const LOG_WATCH_MS = 10_000

/** Starts a node's background tasks, which run until the signal aborts. */
export function startHousekeeping(parts: Parts, feed: EventFeed, signal: AbortSignal): void {
  const { runtime, replica, audit, stack, background } = parts
  const tasks = new PeriodicTasks(runtime.logger, signal)

  const renewMs = (runtime.settings.maxStaleSeconds * 1000) / 3
  const lookMs = Math.min(HOUSEKEEPING_MS, renewMs / 4)
  // `local` reads need a recent barrier. Renewing at a third of `maxStaleSeconds` leaves the rest for a failover.
  for (const { index, barrier } of replica.partitions) {
    void tasks.every(lookMs, `pass a barrier on partition ${index}`, async () => {
      if (barrier.ageMs > renewMs && !runtime.clock.doubt?.isWrong)
        await background.run(60_000, (call) => barrier.pass('strict', call))
    })
  }

  const held = replica.partitions.map(({ index }) => index)
  void eraseUnusedTables(runtime, SESSIONS_TABLE, held, signal)
  void eraseUnusedTables(runtime, AUDIT_TABLE, audit ? held : [], signal)

  const watch = new LogWatch(runtime)
  if (!runtime.source.log.exclusive)
    void tasks.every(LOG_WATCH_MS, 'check the start of the log', () =>
      Promise.all(held.map((index) => watch.check(index))),
    )
  const older = new OlderErasures(parts)
  if (audit) void tasks.every(HOUSEKEEPING_MS, 'erase a principal from older history', () => older.carryOut())

  void tasks.every(HOUSEKEEPING_MS, 'tidy up', () => {
    runtime.cache.purge()
    feed.subscriptions.dropSilent()
  })
  void tasks.every(HEARTBEAT_MS, "run the interceptors' heartbeat", () => stack.heartbeat())
}
