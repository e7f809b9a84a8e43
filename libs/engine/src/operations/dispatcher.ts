import { DEFAULT_TIMEOUT_MS, parseRequest, randomToken, SojournError, type Method } from '#contract'
import type { Timings } from '#metrics'
import type { Scope } from '#settings'
import { AccessLog } from '../admission/access-log.js'
import { assertScope, type Caller } from '../admission/applications.js'
import { refuseSecrets } from '../admission/secret-names.js'
import { resultOf, type Reply } from '../calls/call.js'
import type { Forwarder } from '../cluster/forwarding/forwarder.js'
import type { Membership } from '../cluster/membership.js'
import type { EventFeed } from '../events/event-feed.js'
import { amend } from './bulk/amendment.js'
import { erase } from './bulk/erase-operation.js'
import { revoke } from './bulk/revocation.js'
import { GroupOperations } from './groups/group-operations.js'
import { history } from './history/history.js'
import { inspectNow, inspectPast } from './history/inspect.js'
import { recall } from './history/recall.js'
import { answerOf, type Answer, type Operation, type Operations, type Parts, type Work } from './operation.js'
import { SearchOperations } from './search/search.js'
import { stats } from './search/stats.js'
import { Create, Invalidate, Passivate, RenewId, Update } from './sessions/commands.js'
import { Read } from './sessions/read.js'

/** The single-session writes. `create` and `update` need a command id to be safe to retry. */
const TAKE_COMMAND_IDS: Method[] = ['create', 'update']
const WRITES: Method[] = [...TAKE_COMMAND_IDS, 'renewId', 'passivate', 'invalidate']

/** The entry point for every call: checks the scope and the request, and runs the operation under its deadline. */
export class Dispatcher {
  private readonly operations: Operations<Method>
  private readonly timings: Record<Method, Timings>
  private readonly accessLog: AccessLog

  constructor(
    private readonly parts: Parts,
    membership: Membership,
    feed: EventFeed,
    private readonly forwarder: Forwarder,
  ) {
    this.timings = parts.runtime.metrics.reportCalls()
    this.accessLog = new AccessLog(parts.runtime.logger, parts.runtime.now)
    const search = new SearchOperations(parts)
    const groups = new GroupOperations(parts.runtime)
    const now = needs<'inspect'>('admin', (caller, request) => inspectNow(parts, caller, request))
    const past = needs<'inspect'>('audit', (caller, request) => inspectPast(parts, caller, request))
    const cluster = async ({ application }: Caller): Promise<Answer> =>
      answerOf({
        members: membership.members(),
        partitions: membership.holders(),
        trims: await membership.hasScavenger(),
        differences: membership.differences(application.name),
      })

    this.operations = {
      create: needs('sessions', (caller, request) => new Create(parts, caller, request)),
      get: needs('sessions', (caller, request) => new Read(parts, caller, request, false)),
      access: needs('sessions', (caller, request) => new Read(parts, caller, request, true)),
      update: needs('sessions', (caller, request) => new Update(parts, caller, request)),
      renewId: needs('sessions', (caller, request) => new RenewId(parts, caller, request)),
      passivate: needs('sessions', (caller, { id }) => new Passivate(parts, caller, id)),
      invalidate: needs('sessions', (caller, request) => new Invalidate(parts, caller, request)),
      recall: needs('sessions', (caller, request) => recall(parts, caller, request)),
      find: needs('admin', search.find.bind(search)),
      count: needs('admin', search.count.bind(search)),
      warm: needs('admin', search.warm.bind(search)),
      revoke: needs('admin', (caller, request) => revoke(parts, caller, request)),
      amend: needs('admin', (caller, request) => amend(parts, caller, request)),
      stats: needs('admin', (caller, request) => stats(parts, membership, caller, request)),
      cluster: needs('admin', (caller) => ({ run: () => cluster(caller) })),
      groups: needs('admin', groups.groups.bind(groups)),
      resetGroup: needs('admin', groups.resetGroup.bind(groups)),
      deleteGroup: needs('admin', groups.deleteGroup.bind(groups)),
      inspect: (caller, request) =>
        (request.at === undefined && request.eventId === undefined ? now : past)(caller, request),
      history: needs('audit', (caller, request) => history(parts, caller, request)),
      erase: needs(
        'admin',
        needs('audit', (caller, request) => erase(parts, membership, caller, request)),
      ),
      events: needs('events', feed.events.bind(feed)),
    }
  }

  call(
    caller: Caller,
    method: Method,
    input: unknown,
    gone?: AbortSignal,
    isForwarded?: boolean,
  ): Promise<Answer> {
    return new Promise((resolve, reject) =>
      this.start(caller, method, input, { resolve, reject }, gone, isForwarded),
    )
  }

  /** A call that another node forwarded is never forwarded again, and is abandoned if that node disconnects. */
  start<M extends Method>(
    caller: Caller,
    method: M,
    input: unknown,
    reply: Reply<Answer>,
    gone?: AbortSignal,
    isForwarded = false,
  ): void {
    if (!Object.hasOwn(this.operations, method))
      return reply.reject(new SojournError('INVALID_REQUEST', 'there is no such method'))
    const { calls } = this.parts
    // Every path from here records the call's timing once. `calls.start` does so for a call that has to wait.
    const timings = this.timings[method]
    const started = timings.startQuick()
    try {
      const request = parseRequest(method, input)
      const here = this.operations[method](caller, request, gone)
      if (!isForwarded) this.accessLog.record(caller, method, request)
      const work = isForwarded ? untilGone(here, gone) : this.routed(here, caller, method, request)
      const answer = calls.isOpen ? attempt(work) : undefined
      if (!answer)
        return calls.start(request.timeoutMs ?? DEFAULT_TIMEOUT_MS, work, reply, caller.application, timings)
      reply.resolve(answer)
    } catch (error) {
      calls.options.onFailure?.(error)
      reply.reject(error)
    }
    timings.sinceQuick(started)
  }

  /** If another node has to serve the session, returns work that forwards the whole call. Otherwise returns `work`. */
  private routed(work: Work, caller: Caller, method: Method, request: object): Work {
    const { partitions } = this.parts
    const { handle, readsAudit, chosen, bytes } = work
    if (handle === undefined || partitions.isAllLocal) return work
    const partition = partitions.of(handle)
    if (!partitions.isRemote(partition, readsAudit)) return work

    const args: { commandId?: string } = { ...request, ...chosen }
    if (TAKE_COMMAND_IDS.includes(method)) args.commandId ??= randomToken(12)
    const job = { partition, method, args, readsAudit, writes: WRITES.includes(method) }
    return { run: (call) => this.forwarder.send(job, caller, call), bytes }
  }
}

function attempt(work: Work): Answer | undefined {
  try {
    return work.atOnce?.()
  } catch {
    // Fall back to `work.run`, which will hit the same error and has a `Call` through which to report it.
    return undefined
  }
}

function untilGone(work: Work, gone: AbortSignal | undefined): Work {
  return {
    bytes: work.bytes,
    atOnce: () => work.atOnce?.(),
    run: (call) => call.whileConnected(gone, resultOf(work, call)),
  }
}

function needs<M extends Method>(scope: Scope, operation: Operation<M>): Operation<M> {
  return (caller, request, gone) => {
    assertScope(caller, scope)
    if (scope === 'admin') refuseSecrets(caller.application, request as object)
    return operation(caller, request, gone)
  }
}
