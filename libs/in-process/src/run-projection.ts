import { Handlers, messageOf } from '#async'
import {
  ERASED,
  EVENT_TYPES,
  type Delivery,
  type ErasedEventType,
  type EventOf,
  type EventType,
  type Session,
} from '#contract'
import { evolve, isErased } from '#domain'
import { openRuntime, Views } from '#engine'
import {
  entryToTell,
  maskEntry,
  Runner,
  type Applied,
  type AuditEntry,
  type Erased,
  type Sink,
} from '#projections'
import { StartError } from '#settings'
import { startInterceptors } from '#startup'
import { parseNodeOptions, type NodeOptions } from './local-sessions.js'

export interface ProjectionOptions<T extends EventType | ErasedEventType = EventType> extends NodeOptions {
  /** Members of one group share the partitions between them. */
  group: string
  /** Each version is a separate group, so a new version starts at `from` while the old version keeps running. */
  version?: string
  /** Where the group starts the first time: at the oldest event that the log holds (the default), or at its end. */
  from?: 'beginning' | 'now'
  /** Delivers only this application's events. Default: those of every application. */
  application?: string
  /** The types of event to deliver. Default: every type except `erased`. */
  type?: T | T[]
  /**
   * Called for each event, at least once, and in order for each session. Partitions are handled concurrently. `session`
   * is the state after the call that caused the event. If `onEvent` throws, it is retried, unless `onError` returns
   * `'skip'`.
   */
  onEvent(this: void, event: EventOf<T>, session: Session, delivery: Delivery): unknown
  /**
   * Called for every failure, whether it is retried or stops the projection. If `onEvent` threw, return `'skip'`, or a
   * promise of `'skip'`, to continue with the next event.
   */
  onError?(this: void, error: unknown, failure: Failure<T>): unknown
}

export interface Failure<T extends EventType | ErasedEventType = EventType> extends Delivery {
  /** The event for which `onEvent` threw. Other failures have none, and cannot be skipped. */
  event?: EventOf<T>
}

export interface Projection {
  /**
   * Resolves after `close`. Rejects if the projection cannot continue, as when the log was trimmed past its position.
   * Without `onError`, that rejection ends the process unless you handle it.
   */
  readonly done: Promise<void>
  /** How many events this member has skipped because `onError` said so. */
  readonly skipped: number
  /**
   * Resolves once the whole group has handled every event that the log holds at the time of this call. Rejects if
   * this member closes or fails first, or when the signal aborts.
   */
  caughtUp(options?: { signal?: AbortSignal }): Promise<void>
  /** How many records of the log the whole group has yet to read. */
  lag(): Promise<number>
  /**
   * Finishes the current events and leaves the group, so that no event is redelivered. If called inside `onEvent`, it
   * cannot wait for that event: it resolves within a second, and `done` tells when the projection has stopped. Once
   * `close` has resolved, `onEvent` is not called again.
   */
  close(): Promise<void>
}

const TYPES: readonly string[] = [...EVENT_TYPES, ERASED]
const NAME = /^[\w-][\w.-]{0,99}$/
const NAME_RULE = 'must be 1 to 100 letters, digits, dots, dashes or underscores'

/** Starts a member of a projection's consumer group. Resolves once the member has been assigned its partitions. */
export async function runProjection<T extends EventType | ErasedEventType = EventType>(
  options: ProjectionOptions<T>,
): Promise<Projection> {
  const { group, version, from = 'beginning', type, onEvent, onError, ...rest } = options
  const { settings, application, logger } = parseNodeOptions(rest)
  const types = new Set<string>([type ?? EVENT_TYPES].flat())
  check('group', typeof group === 'string' && NAME.test(group), NAME_RULE)
  check('version', version === undefined || NAME.test(version), NAME_RULE)
  check('from', from === 'beginning' || from === 'now', 'must be "beginning" or "now"')
  check(
    'type',
    [...types].every((each) => TYPES.includes(each)),
    `must be among ${TYPES.join(', ')}`,
  )
  check('onEvent', typeof onEvent === 'function', 'must be a function')

  const stack = await startInterceptors(settings)
  const views = new Views(stack)
  const handlers = new Handlers()
  let skipped = 0
  const report = async (error: unknown, failure: Failure<T>): Promise<unknown> => {
    try {
      return await onError?.(error, failure)
    } catch (thrown) {
      return logger.warn({ cause: messageOf(thrown) }, "a projection's onError failed")
    }
  }
  const sink: Sink = {
    batch: 1,
    onRetry: (error, attempt) => void report(error, { attempt }),
    async deliver([folded], persist, erasures) {
      let told = entryToTell(erasures, folded!)
      const entry = (): AuditEntry => (told = maskEntry(erasures, told))
      const { commit, events } = told
      if (application !== undefined && commit.application !== application) return
      for (const [index, { event, step }] of events.entries()) {
        if (!types.has(event.type)) continue
        if (handlers.isAbandoned) throw new Error('the projection has been closed')
        // Each call gets copies of its own, since a handler may change them before it throws.
        const view = (): EventOf<T> => JSON.parse(views.event(entry(), index)) as EventOf<T>
        const state = (): Session =>
          JSON.parse(views.projected(stateAfter(folded!, step), isErased(entry().commit))) as Session
        let cause: unknown
        const outcome = await persist(
          (attempt) => handlers.call(() => onEvent(view(), state(), { attempt })),
          async (error, attempt) => report((cause = error), { event: view(), attempt }),
        )
        if (outcome === 'done') continue
        const { eventId, handle } = view()
        logger.error(
          { group, eventId, handle, type: event.type, skipped: ++skipped, cause: messageOf(cause) },
          'a projection skipped an event, as its onError asked',
        )
      }
    },
  }

  const name = version === undefined ? group : `${group}@${version}`
  const runtime = await openRuntime(settings, `projection-${name}`, { logger }).catch(
    async (error: unknown) => {
      await stack.stop()
      throw error
    },
  )
  const runner = new Runner(runtime, {
    group: `projections.${name}`,
    owner: application,
    wants: [...types],
    from,
    sink,
  })
  const done = runner.done.finally(() => stack.stop())
  if (onError) done.catch((error: unknown) => report(error, { attempt: 1 }))
  await runner.started
  return {
    done,
    get skipped() {
      return skipped
    },
    lag: () => runner.lag(),
    caughtUp: ({ signal } = {}) =>
      handlers.isCaller
        ? Promise.reject(new Error('caughtUp() was called inside onEvent, where it would wait for itself'))
        : runner.caughtUp(signal),
    close: () => handlers.whenStopped(runner.close().then(() => done.catch(() => {}))),
  }
}

function stateAfter(folded: Applied | Erased, step: number): Applied['after'] {
  if (folded.kind === 'erasure') {
    // The session's row may have been deleted long ago, so the state is built from the erasure alone.
    const { handle, version, ...erasure } = folded.erasure
    return { ...evolve(undefined, handle, { ...erasure, steps: [] }, folded.offset), version }
  }
  const { before, after, commit } = folded
  return step === commit.steps.length - 1
    ? after
    : evolve(before, after.handle, { ...commit, steps: commit.steps.slice(0, step + 1) }, after.offset)
}

function check(option: string, holds: boolean, demand: string): void {
  if (!holds) throw new StartError(`option ${option}: ${demand}`)
}
