import { messageOf, sleep } from '#async'
import { AccessDenied, LogClosed, LogMisconfigured, OffsetOutOfRange, type Topic } from '#log'

/** Longer than the leader election that follows a broker's failure. */
export const RETRY_TIMEOUT_MS = 30_000
const RETRY_MS = 250

export interface RetryOptions {
  /** For how long one read may keep failing. `RETRY_TIMEOUT_MS` unless given. */
  ms?: number
  /** Cancels the retries, and the read in flight. */
  signal?: AbortSignal
  /** Whether to retry appends and trims too. The records of an append may then be in the log more than once. */
  writes?: boolean
  /** Whether a missing ACL ends the retries. Otherwise there is time to grant it. */
  stopsAtDenial?: boolean
  /** Called on the first failure of each read that will be retried. */
  onFailure?: (error: Error) => void
  /** Called when a retried read succeeds. */
  onRecovery?: () => void
}

/** A request to the log kept failing until the retry timeout. */
export class LogUnavailable extends Error {
  override readonly name = 'LogUnavailable'
}

/** Repeating the request would only delay these. A `LogUnavailable` comes from retries that are already used up. */
const FINAL = [OffsetOutOfRange, LogMisconfigured, LogClosed, LogUnavailable]

type RetriedTopics = Record<'events' | 'snapshots' | 'manifests' | 'layout', Topic>

/**
 * Wraps the topics so that each read is retried. A long scan then resumes after a transient error, instead of starting
 * over.
 */
export function withRetries<T extends RetriedTopics>(topics: T, retries: RetryOptions = {}): T {
  const { events, snapshots, manifests, layout } = topics
  return {
    ...topics,
    events: topicWithRetries(events, retries),
    snapshots: topicWithRetries(snapshots, retries),
    manifests: topicWithRetries(manifests, retries),
    layout: topicWithRetries(layout, retries),
  }
}

export function topicWithRetries(topic: Topic, retries: RetryOptions): Topic {
  const write = <T>(attempt: () => Promise<T>): Promise<T> =>
    retries.writes ? retry(attempt, retries, 'write to') : attempt()
  return {
    name: topic.name,
    partitions: topic.partitions,
    append: (partition, records) => write(() => topic.append(partition, records)),
    trim: (partition, before) => write(() => topic.trim(partition, before)),
    end: (partition) => retry(() => topic.end(partition), retries),
    range: (partition) => retry(() => topic.range(partition), retries),
    reader: () => {
      const reader = topic.reader()
      const close = (): Promise<void> => {
        retries.signal?.removeEventListener('abort', onAbort)
        return reader.close()
      }
      // Close on abort, since a throttling broker can delay a read for longer than a shutdown may take.
      const onAbort = (): void => void close()
      retries.signal?.addEventListener('abort', onAbort)
      return { read: (partition, offset) => retry(() => reader.read(partition, offset), retries), close }
    },
  }
}

async function retry<T>(attempt: () => Promise<T>, retries: RetryOptions, verb = 'read'): Promise<T> {
  const { ms = RETRY_TIMEOUT_MS, signal } = retries
  for (let failedAt: number | undefined; ; await sleep(RETRY_MS, signal)) {
    signal?.throwIfAborted()
    try {
      const result = await attempt()
      if (failedAt !== undefined) retries.onRecovery?.()
      return result
    } catch (cause) {
      if (FINAL.some((type) => cause instanceof type)) throw cause
      if (retries.stopsAtDenial && cause instanceof AccessDenied) throw cause
      if (failedAt === undefined) retries.onFailure?.(cause as Error)
      failedAt ??= performance.now()
      if (performance.now() - failedAt >= ms)
        throw new LogUnavailable(`cannot ${verb} the log, after ${ms / 1000} s: ${messageOf(cause)}`, {
          cause,
        })
    }
  }
}
