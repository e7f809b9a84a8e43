import { MISDATED_MS } from '#domain'
import { messageOf } from '#async'
import type { Manifest } from '#codec'
import {
  listSnapshots,
  withRetries,
  SnapshotInvalid,
  takeSnapshot,
  trimTo,
  verifySnapshot,
  cleanupDelayMs,
} from '#projections'
import type { Calls } from '../calls/calls.js'
import type { Partition } from '../partition/partition.js'
import type { Runtime } from '../runtime.js'
import { Backoff } from './backoff.js'

const DAY_MS = 86_400_000
/** Less log growth than this replays quickly, so it triggers no snapshot even if it exceeds the last one's size. */
const MIN_LOG_BYTES = 4 * 1024 * 1024
const BARRIER_TIMEOUT_MS = 30_000

/** Keeps one partition's log short: writes snapshots, and trims up to one that is older than the history. */
export class Snapshotter {
  private manifests: Manifest[] = []
  private listedUntil = -1
  /** The ids of snapshots that failed verification. Snapshots are immutable, so they are never checked again. */
  private readonly invalid = new Set<string>()
  private base?: string
  /** Backs off because each failed snapshot leaves its chunks in the log for `historySeconds`. */
  private readonly snapshots = new Backoff()
  /** Backs off because each attempt to trim reads a whole snapshot back. */
  private readonly trims = new Backoff()

  constructor(
    private readonly partition: Partition,
    private readonly runtime: Runtime,
    private readonly calls: Calls,
    private readonly signal?: AbortSignal,
  ) {}

  async tend(): Promise<void> {
    const { source, policies, clock, now } = this.runtime
    const end = await source.manifests.end(this.partition.index)
    if (end !== this.listedUntil) this.manifests = await listSnapshots(source, this.partition.index)
    this.listedUntil = end

    const { next, logBytes, quietFrom } = this.partition.table
    const sound = this.manifests.filter(
      (manifest) => !this.invalid.has(manifest.snapshotId) && manifest.next <= next,
    )
    const base = baseAmong(sound, clock.believed() - policies.historySeconds * 1000, source.createdAt, now())
    if (base && base.snapshotId !== this.base) await this.trimUnlessFailing(base)

    const last = sound.at(-1) ?? { next: 0, logBytes: 0, bytes: 0, at: source.createdAt }
    const grown = logBytes - last.logBytes
    // Barrier records hold no data that must age out, so a log that gained nothing else needs only a daily snapshot.
    const intervalMs = quietFrom > last.next ? cleanupDelayMs(policies) : DAY_MS
    const isLate = grown > 0 && Math.abs(now() - last.at) >= intervalMs
    const isDue = isLate || grown > Math.max(last.bytes, MIN_LOG_BYTES)
    // If Kafka has dropped records that no snapshot covers, no new node can start until there is one.
    if (isDue || (await source.events.range(this.partition.index)).start > Math.max(0, last.next - 1))
      await this.snapshots.attempt(() => this.snapshot())
  }

  /** Writes a snapshot now, and reads it back. */
  async snapshot(): Promise<Manifest> {
    const { partition, calls, signal } = this
    const { source, now, logger, metrics } = this.runtime
    const caughtUp = (): Promise<Partition['table']> =>
      calls.run(BARRIER_TIMEOUT_MS, (call) =>
        partition.barrier.pass('strict', call).then(() => partition.table),
      )
    // Readers ignore a duplicate chunk or manifest, so a failed append is safe to retry.
    const topics = withRetries(source, { signal, writes: true })
    const manifest = await takeSnapshot(topics, partition.index, { caughtUp, now, signal })
    if (!(await this.holds(manifest, () => verifySnapshot(topics, partition.index, manifest))))
      throw new Error('the snapshot could not be read back')
    metrics.snapshots.inc()
    logger.info(
      { partition: partition.index, offset: manifest.next, rows: manifest.rows, bytes: manifest.bytes },
      'wrote a snapshot',
    )
    return manifest
  }

  /** Never rejects, so that snapshots are still written: they matter even more when the log cannot be trimmed. */
  private async trimUnlessFailing(base: Manifest): Promise<void> {
    const { logger, metrics } = this.runtime
    try {
      await this.trims.attempt(() => this.trim(base))
    } catch (error) {
      if (this.signal?.aborted) return
      metrics.trimFailures.inc()
      logger.warn(
        { partition: this.partition.index, offset: base.next - 1, cause: messageOf(error) },
        'cannot trim the log, so it keeps more than historySeconds; will try again',
      )
    }
  }

  private async trim(base: Manifest): Promise<void> {
    const { source, logger } = this.runtime
    const { index } = this.partition
    const { start } = await source.events.range(index)
    if (!(await this.holds(base, () => trimTo(withRetries(source, { signal: this.signal }), index, base))))
      return
    this.base = base.snapshotId
    if (start < base.next - 1) logger.info({ partition: index, offset: base.next - 1 }, 'trimmed the log')
  }

  private async holds(manifest: Manifest, check: () => Promise<void>): Promise<boolean> {
    try {
      await check()
      return true
    } catch (error) {
      if (!(error instanceof SnapshotInvalid)) throw error
      this.invalid.add(manifest.snapshotId)
      this.runtime.logger.warn(
        { partition: this.partition.index, offset: manifest.next, cause: messageOf(error) },
        'a snapshot does not verify',
      )
      return false
    }
  }
}

/**
 * The newest snapshot from before the cutoff, provided that all earlier ones are too: a clock that was behind may have
 * dated it. A date in the future, or from before the log began, came from a wrong clock and says nothing.
 */
function baseAmong(
  manifests: Manifest[],
  cutoff: number,
  createdAt: number,
  now: number,
): Manifest | undefined {
  const earliest = createdAt <= now ? createdAt - MISDATED_MS : -Infinity
  const dated = manifests.filter(({ at }) => at >= earliest && at <= now + MISDATED_MS)
  const young = dated.findIndex(({ at }) => at > cutoff)
  return dated.slice(0, young < 0 ? undefined : young).at(-1)
}
