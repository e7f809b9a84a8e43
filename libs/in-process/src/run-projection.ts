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
  /** A new version is a new group, so it is built from `from` while the old one runs on. */
  version?: string
  /** Where the group starts the first time: at the oldest event that the log holds (the default), or at its end. */
  from?: 'beginning' | 'now'
  /** Only this application's events. Without it, every application's. */
  application?: string
  /** Without it, every type but `erased`. */
  type?: T | T[]
  /**
   * Called for each event, at least once, and in order for each session. Partitions run side by side. `session`
   * is the state after the call that caused the event. If this throws, it is called again, unless `onError` says
   * to skip the event.
   */
  onEvent(this: void, event: EventOf<T>, session: Session, delivery: Delivery): unknown
  /**
   * Told of each failure, both those that are tried again and one that stops the projection. For a failure of
   * `onEvent` it may return `'skip'`, or a promise of that, to go on with the next event.
   */
  onError?(this: void, error: unknown, failure: Failure<T>): unknown
}

export interface Failure<T extends EventType | ErasedEventType = EventType> extends Delivery {
  /** The event for which `onEvent` threw. Other failures have none, and cannot be skipped. */
  event?: EventOf<T>
}

export interface Projection {
  /**
   * Resolves after `close`, and rejects if the projection cannot go on, as when the log was trimmed past it.
   * Without `onError`, leaving that unhandled ends the process.
   */
  readonly done: Promise<void>
  /** How many events this member has skipped because `onError` said so. */
  readonly skipped: number
  /**
   * Resolves once the whole group has handled every event that the log holds at the time of this call. Rejects if
   * this member closes or fails first, or when the signal aborts.
   */
  caughtUp(options?: { signal?: AbortSignal }): Promise<void>
  /** How many records of the log the whole group has yet to pass. */
  lag(): Promise<number>
  /**
   * Finishes the events in hand and leaves the group, so that nothing is repeated. Inside `onEvent` it cannot wait
   * for that very event, so it resolves within a second, and `done` tells when the projection has stopped. Once
   * this has resolved, `onEvent` is not called again.
   */
  close(): Promise<void>
}

const TYPES: readonly string[] = [...EVENT_TYPES, ERASED]
const NAME = /^[\w-][\w.-]{0,99}$/
const NAME_RULE = 'must be 1 to 100 letters, digits, dots, dashes or underscores'

/** Resolves once this member has its share of the partitions. */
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
  const runner = new Runner(runtime, { group: `projections.${name}`, owner: application, from, sink })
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
    // The session may have been forgotten long ago, so this is all that is known of it.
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
