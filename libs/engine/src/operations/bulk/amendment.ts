import { assertRevocable, NO_ISSUER, OPERATORS, randomToken, SojournError, type Request } from '#contract'
import { decide, LONG_WAIT_MS, type Event, type Session } from '#domain'
import type { Caller } from '../../admission/applications.js'
import type { Call } from '../../calls/call.js'
import { elapsedAfter } from '../../cluster/procedure.js'
import type { Parts, NodeProcedure } from '../../parts.js'
import { issuerOf, LEFT_UNNAMED, severalUsers } from '../notes.js'
import { answerOf, translate, type Answer, type Work } from '../operation.js'
import { criteriaOf, Selection, type Criteria } from '../search/selection.js'
import { prepareChanges } from '../sessions/changes.js'
import { hasApplied } from '../sessions/repeats.js'
import { BulkChange, type SessionResult, type Totals } from './bulk-change.js'

const SESSION_REFUSALS = ['INVALID_REQUEST', 'TOO_LARGE', 'SESSION_UNREADABLE']

interface Amendment {
  criteria: Criteria
  handles: string[]
  operators: Pick<Request<'amend'>, (typeof OPERATORS)[number]>
  commandId: string
  /** How long ago the call arrived. */
  waitedMs: number
  /** If an earlier call with this command id may have applied: how long before this call it was sent. */
  elapsedMs?: number
}

/** Applies the change to each matching session, in one commit per session. */
export function amend(parts: Parts, caller: Caller, request: Request<'amend'>): Work {
  assertRevocable(request, 'amend')
  const criteria: Criteria = { ...criteriaOf(request), exactIssuer: true }
  if (OPERATORS.every((operator) => request[operator] === undefined))
    throw new SojournError('INVALID_REQUEST', 'amend needs a change, such as "set"')
  const given = Object.fromEntries(OPERATORS.map((operator) => [operator, request[operator]]))
  const { commandId } = request
  const { bytes, hash } = prepareChanges('amend', { ...given, commandId })
  const operators = JSON.parse(JSON.stringify(given)) as Amendment['operators']

  const { runtime, partitions } = parts
  const bulk = new BulkChange('amend', parts, caller, criteria, request)
  const receivedAt = runtime.now()
  const { inDoubtSince } = bulk.totals
  const elapsedMs = inDoubtSince === undefined ? undefined : Math.max(0, receivedAt - inDoubtSince)
  // If the caller gave no command id, each slice gets a random one, so it can safely be retried on another holder.
  const command = (): Pick<Amendment, 'commandId' | 'waitedMs' | 'elapsedMs'> =>
    commandId === undefined
      ? { commandId: randomToken(12), waitedMs: 0 }
      : { commandId, waitedMs: runtime.now() - receivedAt, elapsedMs }

  const { principal, issuer, handle } = criteria
  const mayHaveNamesakes =
    principal !== undefined && (issuer ? issuer !== NO_ISSUER : handle === undefined && !request.after)
  const anyIssuer = { ...criteria, issuer: undefined }

  const run = async (call: Call): Promise<Answer> => {
    const issuers = new Set(
      mayHaveNamesakes ? (await partitions.runAll(listIssuers, caller, call, anyIssuer)).flat() : [],
    )
    if (issuers.size > 1 && issuer === undefined) throw severalUsers(issuers)
    await bulk.run(call, {
      apply: (index, handles) =>
        partitions.run(amendSessions, index, caller, call, { criteria, handles, operators, ...command() }),
      repeats: elapsedMs === undefined ? undefined : hash,
      bytes,
      // Stop before `LONG_WAIT_MS`, after which a session may be unable to tell this attempt from a retry.
      maxMs: commandId === undefined ? undefined : LONG_WAIT_MS - 5000,
    })
    return resultOf(bulk.totals, issuer !== undefined && issuers.has(NO_ISSUER) ? LEFT_UNNAMED : undefined)
  }
  return { run, bytes }
}

/** The providers that gave the matching sessions their principal. */
export const listIssuers: NodeProcedure<Criteria, string[]> = {
  name: 'listIssuers',
  async run(context, criteria) {
    await context.partition.barrier.pass('fresh', context.call)
    const selection = new Selection(context, criteria)
    const issuers = new Set<string>()
    for await (const rows of selection.candidates()) {
      context.call.assertOpen()
      for (const session of selection.liveAmong(rows))
        issuers.add(issuerOf(context.parts, session) ?? NO_ISSUER)
    }
    return [...issuers]
  },
}

export const amendSessions: NodeProcedure<Amendment, SessionResult[]> = {
  name: 'amendSessions',
  writes: true,
  run(context, { criteria, handles, operators, commandId, waitedMs, elapsedMs }) {
    const { parts, partition, caller, call, hop } = context
    const { application, actor } = caller
    const selection = new Selection(context, criteria)
    const { changes, hash } = prepareChanges('amend', { ...operators, commandId })
    const attempt = {
      hash,
      receivedAt: parts.runtime.now() - waitedMs,
      elapsedMs: elapsedAfter(hop, elapsedMs),
    }

    async function amendOne(handle: string): Promise<SessionResult> {
      let repeated = false
      const change = (session: Session | undefined, now: number): Event[] => {
        repeated = session !== undefined && hasApplied(attempt, session, now, call)
        if (repeated || !selection.matches(session, now)) return []
        const events = decide.amend(session, changes, {
          now,
          policy: application,
          values: parts.stack.valuesOf(handle),
        })
        if (events.some((event) => 'value' in event)) parts.stack.assertKeysFor(session, events)
        return events
      }
      try {
        return await partition.commit(
          handle,
          {
            application: application.name,
            actor,
            amended: true,
            hash,
            decide: change,
            answer: (_after, _before, events) => repeated || events.length > 0,
          },
          call,
        )
      } catch (cause) {
        // A session that refuses the change must not stop the others from being amended.
        const error = translate(cause, call)
        if (!(error instanceof SojournError) || !SESSION_REFUSALS.includes(error.code)) throw cause
        return { code: error.code, message: error.message }
      }
    }
    return Promise.all(handles.map(amendOne))
  },
}

/** Throws if any session refused the change. */
function resultOf({ changed, refused, firstRefusal, example }: Totals, warning?: string): Answer {
  if (!firstRefusal) return answerOf({ amended: changed, warning })
  const detail = example ?? `Amend session ${firstRefusal.handle} alone to see why`
  throw new SojournError(
    firstRefusal.code,
    `${changed} sessions were amended, and ${refused} refused the change. ${detail}`,
  )
}
