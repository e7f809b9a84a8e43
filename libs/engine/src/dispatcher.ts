import { DEFAULT_TIMEOUT_MS, parseRequest, SojournError, type Method, type Request } from '#contract'
import type { Caller } from './applications.js'
import type { Audit } from './audit.js'
import type { Call } from './calls.js'
import type { EventFeed } from './events/event-feed.js'
import type { Membership } from './membership.js'
import { AdminOperations } from './operations/admin-operations.js'
import { AuditOperations } from './operations/audit-operations.js'
import {
  translate,
  type Answer,
  type Operation,
  type Operations,
  type Parts,
  type Work,
} from './operations/operation.js'
import { SessionOperations } from './operations/session-operations.js'
import type { Scope } from './settings/settings.js'

/** The one door into a node: checks the scope and the request, and runs the operation under its deadline. */
export class Dispatcher {
  private readonly operations: Operations<Method>

  constructor(
    private readonly parts: Parts,
    membership: Membership,
    audit: Audit | undefined,
    feed: EventFeed,
  ) {
    const sessions = scoped('sessions', new SessionOperations(parts))
    const admin = scoped('admin', new AdminOperations(parts, membership))
    const past = scoped('audit', new AuditOperations(parts, audit))
    const [inspectNow, inspectPast] = [admin('inspect'), past('inspect')]
    this.operations = {
      create: sessions('create'),
      get: sessions('get'),
      access: sessions('access'),
      update: sessions('update'),
      renewId: sessions('renewId'),
      passivate: sessions('passivate'),
      invalidate: sessions('invalidate'),
      find: admin('find'),
      count: admin('count'),
      revoke: admin('revoke'),
      warm: admin('warm'),
      stats: admin('stats'),
      cluster: admin('cluster'),
      inspect: (caller, request) =>
        (request.at === undefined && request.eventId === undefined ? inspectNow : inspectPast)(
          caller,
          request,
        ),
      history: past('history'),
      events: scoped('events', feed)('events'),
    }
  }

  async call<M extends Method>(caller: Caller, method: M, input: unknown): Promise<Answer> {
    let call: Call | undefined
    try {
      if (!Object.hasOwn(this.operations, method))
        throw new SojournError('INVALID_REQUEST', 'there is no such method')
      const request = parseRequest(method, input)
      const { run, bytes } = this.operations[method](caller, request)
      return await this.parts.calls.run(
        (request as Request<'cluster'>).timeoutMs ?? DEFAULT_TIMEOUT_MS,
        (begun) => run((call = begun)),
        bytes,
      )
    } catch (cause) {
      const error = call ? translate(cause, call) : cause
      this.parts.runtime.metrics.failures.inc({
        code: error instanceof SojournError ? error.code : 'INTERNAL',
      })
      throw error
    }
  }
}

function scoped<T extends Partial<Operations<Method>>>(
  scope: Scope,
  owner: T,
): <M extends Method & keyof T>(method: M) => Operation<M> {
  return (method) =>
    (caller, request): Work => {
      if (!caller.scopes.includes(scope))
        throw new SojournError('FORBIDDEN', `this API key lacks the scope "${scope}"`)
      return (owner[method] as Operation<typeof method>).call(owner, caller, request)
    }
}
