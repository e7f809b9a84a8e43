import {
  DEFAULT_TIMEOUT_MS,
  OPERATIONS,
  parseRequest,
  quote,
  randomToken,
  SojournError,
  takes,
  type Method,
  type Request,
} from '#contract'
import type { Timings } from '#metrics'
import { AccessLog } from './admission/access-log.js'
import { assertScope, type Caller } from './admission/applications.js'
import { refuseSecrets } from './admission/secret-names.js'
import type { Call } from './calls/call.js'
import type { EventFeed } from './events/event-feed.js'
import { amend } from './operations/bulk/amendment.js'
import { erase } from './operations/bulk/erase-operation.js'
import { revoke } from './operations/bulk/revocation.js'
import { describeCluster } from './operations/cluster.js'
import { GroupOperations } from './operations/groups/group-operations.js'
import { history } from './operations/history/history.js'
import { inspect } from './operations/history/inspect.js'
import { recall } from './operations/history/recall.js'
import { acrossRebuilds, type Answer, type Work } from './operations/operation.js'
import { SearchOperations } from './operations/search/search.js'
import { stats } from './operations/search/stats.js'
import { Create, Invalidate, Passivate, RenewId, Update } from './operations/sessions/commands.js'
import { devices, logoutDevice, logoutOthers } from './operations/sessions/devices.js'
import { Read } from './operations/sessions/read.js'
import { verify } from './operations/sessions/verify.js'
import type { Parts } from './parts.js'

/** Turns each checked request into the work that answers it. `gone` aborts when the caller's connection ends. */
type Starters = { [M in Method]: (caller: Caller, request: Request<M>, gone?: AbortSignal) => Work }

/** The entry point for every call: checks the request and the scope, and runs the operation under its deadline. */
export class Dispatcher {
  private readonly starters: Starters
  private readonly timings: Record<Method, Timings>
  private readonly accessLog: AccessLog

  constructor(
    private readonly parts: Parts,
    feed: EventFeed,
  ) {
    this.timings = parts.runtime.metrics.reportCalls()
    this.accessLog = new AccessLog(parts.runtime.logger, parts.runtime.now)
    const search = new SearchOperations(parts)
    const groups = new GroupOperations(parts)
    this.starters = {
      create: (caller, request) => new Create(parts, caller, request),
      get: (caller, request) => new Read(parts, caller, request, false),
      access: (caller, request) => new Read(parts, caller, request, true),
      update: (caller, request) => new Update(parts, caller, request),
      renewId: (caller, request) => new RenewId(parts, caller, request),
      passivate: (caller, { id }) => new Passivate(parts, caller, id),
      invalidate: (caller, request) => new Invalidate(parts, caller, request),
      recall: (caller, request) => recall(parts, caller, request),
      verify: (caller, request) => verify(parts, caller, request),
      devices: (caller, request) => devices(parts, caller, request),
      logoutDevice: (caller, request) => logoutDevice(parts, caller, request),
      logoutOthers: (caller, request) => logoutOthers(parts, caller, request),
      find: (caller, request) => search.find(caller, request),
      count: (caller, request) => search.count(caller, request),
      warm: (caller, request) => search.warm(caller, request),
      revoke: (caller, request) => revoke(parts, caller, request),
      amend: (caller, request) => amend(parts, caller, request),
      inspect: (caller, request) => inspect(parts, caller, request),
      stats: (caller, request) => stats(parts, caller, request),
      cluster: (caller) => describeCluster(parts, caller),
      groups: (caller, request) => groups.groups(caller, request),
      resetGroup: (caller, request) => groups.resetGroup(caller, request),
      deleteGroup: (caller, request) => groups.deleteGroup(caller, request),
      history: (caller, request) => history(parts, caller, request),
      erase: (caller, request) => erase(parts, caller, request),
      events: (caller, request, gone) => feed.events(caller, request, gone),
    }
  }

  /** A call that another node forwarded is never forwarded again, and is abandoned if that node disconnects. */
  async call<M extends Method>(
    caller: Caller,
    method: M,
    input: unknown,
    gone?: AbortSignal,
    isForwarded = false,
  ): Promise<Answer> {
    if (!Object.hasOwn(OPERATIONS, method))
      throw new SojournError('INVALID_REQUEST', `unknown method ${quote(method)}`)
    const { calls, runtime } = this.parts
    const startedAt = performance.now()
    try {
      const request = parseRequest(method, input)
      assertAllowed(caller, method, request)
      const here = this.starters[method](caller, request, gone)
      if (!isForwarded) this.accessLog.record(caller, method, request)
      const work = isForwarded ? here : this.routed(here, caller, method, request)
      const run = (call: Call): Promise<Answer> =>
        isForwarded ? call.whileConnected(gone, this.run(work, caller, call)) : this.run(work, caller, call)
      return this.atOnce(work) ?? (await calls.run(request.timeoutMs ?? DEFAULT_TIMEOUT_MS, run))
    } catch (error) {
      runtime.metrics.failures.inc({ code: error instanceof SojournError ? error.code : 'INTERNAL' })
      throw error
    } finally {
      this.timings[method].since(startedAt)
    }
  }

  private atOnce(work: Work): Answer | undefined {
    try {
      return this.parts.calls.isOpen ? work.atOnce?.() : undefined
    } catch {
      // `work.run` will meet the same error, and has a `Call` through which to report it.
      return undefined
    }
  }

  private async run(work: Work, { application }: Caller, call: Call): Promise<Answer> {
    const { quota } = this.parts
    const { bytes = 0 } = work
    quota.assertRoom(application, bytes)
    quota.take(application, bytes)
    try {
      return await acrossRebuilds(call, () => work.run(call))
    } finally {
      quota.release(application, bytes)
    }
  }

  /** If another node has to serve the session, returns work that forwards the whole call. Otherwise returns `work`. */
  private routed(work: Work, caller: Caller, method: Method, request: object): Work {
    const { partitions, forwarder } = this.parts
    const { handle, readsAudit, chosen, bytes } = work
    if (handle === undefined || partitions.isAllLocal) return work
    const partition = partitions.of(handle)
    if (!partitions.isRemote(partition, readsAudit)) return work

    const args: { commandId?: string } = { ...request, ...chosen }
    // With a command id, the write is safe to send to a second holder.
    if (takes(method, 'commandId')) args.commandId ??= randomToken(12)
    const job = { partition, method, args, readsAudit, writes: OPERATIONS[method].writes }
    return { run: (call) => forwarder.send(job, caller, call), bytes }
  }
}

function assertAllowed(caller: Caller, method: Method, request: object): void {
  const { scopes } = OPERATIONS[method]
  const needed = typeof scopes === 'function' ? scopes(request as never) : scopes
  for (const scope of needed) assertScope(caller, scope)
  if (needed.includes('admin')) refuseSecrets(caller.application, request)
}
