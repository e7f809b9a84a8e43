// The procedures of `erase`, each for one partition.
import { sleep } from '#async'
import { erasureRequestRecord, type ErasureMark } from '#codec'
import { NO_ISSUER, userKey, type ErasureResult } from '#contract'
import { decide, type Erasure, type SessionLink } from '#domain'
import {
  handlesOfPrincipal,
  hashed,
  incarnationsOf,
  LIST_TRUSTED_MS,
  type AuditStore,
  type Incarnation,
  type LoginNotes,
} from '#projections'
import type { NodeProcedure, NodeContext, Parts } from '../../parts.js'
import { auditOf } from '../history/audit-span.js'
import { issuerOf } from '../notes.js'

/** An `Incarnation` as JSON. */
export interface Found extends Omit<Incarnation, 'principals'> {
  /** The `userKey` of everyone who was logged in to it. */
  users: string[]
  /** The providers that gave the principal that it was found by, as far as the history still shows. */
  issuers: string[]
}

export type Totals = Pick<ErasureResult, 'erased' | 'shared'>

/** The user whom an erasure is for. */
interface Subject {
  principal?: string
  issuerHash: string | null
}

interface Search {
  principal?: string
  handle?: string
  /** The `next` of the last page. */
  after: string
  limit: number
  /** Leaves out the sessions that began at this offset or later. */
  before?: number
}

/** Sorts after every position of a search. */
export const FINISHED = 'z'

/** The 10% margin is far more than two machines' clocks can drift apart during the wait. */
const WAIT_MS = LIST_TRUSTED_MS * 1.1

/** A page of the sessions of a principal or a handle that are not erased yet. */
export const findErasable: NodeProcedure<Search, { found: Found[]; next: string }> = {
  name: 'findErasable',
  readsAudit: true,
  async run(context, { principal, handle, after, limit, before = Infinity }) {
    const auditStore = await currentAudit(context)
    const application = context.caller.application.name
    const matches =
      handle === undefined
        ? handlesOfPrincipal(auditStore, application, principal!, after)
        : [{ handle, position: FINISHED }]

    const found: Found[] = []
    const handles = new Set<string>()
    for await (const { handle, position } of matches) {
      context.call.assertOpen()
      if (handles.has(handle)) continue
      for (const each of await incarnationsOf(auditStore, application, handle, principal)) {
        if (each.end?.isErased || each.from >= before) continue
        found.push(asFound(context, each, principal))
      }
      if (handles.add(handle).size === limit) return { found, next: position }
    }
    return { found, next: FINISHED }
  },
}

/** The session that each link names, erased or not. Null if the log has nothing of it any more. */
export const findLinked: NodeProcedure<SessionLink[], (Found | null)[]> = {
  name: 'findLinked',
  readsAudit: true,
  async run(context, links) {
    const auditStore = await currentAudit(context)
    const found = await Promise.all(links.map((link) => incarnationAt(context, auditStore, link)))
    return found.map((each) => (each ? asFound(context, each) : null))
  },
}

/** Ends those of the sessions that are live, adds them all to the list of erasures, and notifies listeners. */
export const eraseFound: NodeProcedure<(Found & { command: string })[], null> = {
  name: 'eraseFound',
  writes: true,
  readsAudit: true,
  async run(context, found) {
    const { parts, partition, caller, call } = context
    const { actor, application } = caller
    const audit = auditOf(parts, partition)
    await Promise.all(found.filter(({ end }) => !end).map((each) => endLive(context, each)))
    const auditStore = await audit.covering(partition.index, partition.table.next, call)

    const due: (Erasure & { mark: ErasureMark })[] = []
    const at = Math.floor(parts.runtime.now())
    for (const each of found) {
      const { handle, from, command, users } = each
      const end = each.end ?? (await incarnationAt(context, auditStore, each))?.end
      if (!end) throw call.failure(`the end of session ${handle} has already left the history`)
      const { through, seq, version } = end
      const mark = { command, isShared: users.length > 1 }
      due.push({ handle, application: application.name, actor, at, from, through, seq, version, mark })
    }
    call.assertOpen()
    call.sent = true
    await call.retry(() => partition.eraser.erase(due))
    return null
  },
}

/** Completes what a failed attempt left, and waits until no reader can still be using a list without the erasures. */
export const finishErasure: NodeProcedure<Subject, null> = {
  name: 'finishErasure',
  writes: true,
  async run(context, { principal, issuerHash }) {
    const { parts, partition, call } = context
    const { erasures } = partition.follower
    if (principal !== undefined) await call.retry(() => askOlderHistories(context, principal, issuerHash))
    await call.retry(() => erasures.refresh())
    const knownAt = erasures.grewAt + WAIT_MS
    await call.retry(() => partition.eraser.finishListed())
    if (!parts.runtime.source.log.exclusive && knownAt > performance.now())
      await sleep(knownAt - performance.now())
    return null
  },
}

/** What all the attempts at a command have erased. */
export const countErased: NodeProcedure<string, Totals> = {
  name: 'countErased',
  async run({ partition, call }, command) {
    const { erasures } = partition.follower
    await call.retry(() => erasures.refresh())
    const own = erasures.since(0).filter(({ mark }) => mark?.command === command)
    return { erased: own.length, shared: own.filter(({ mark }) => mark!.isShared).length }
  },
}

/** Only if the log has been trimmed can another node know more than this one. See `OlderErasures`. */
async function askOlderHistories(
  { parts, partition, caller }: NodeContext,
  principal: string,
  issuerHash: string | null,
): Promise<void> {
  const { log, events, manifests } = parts.runtime.source
  const { start } = await events.range(partition.index)
  if (log.exclusive || start === 0) return
  const request = {
    application: caller.application.name,
    principalHash: hashed(principal),
    issuerHash,
    actor: caller.actor,
    before: start + 1,
  }
  await manifests.append(partition.index, [erasureRequestRecord(request)])
}

async function currentAudit({ parts, partition, call }: NodeContext): Promise<AuditStore> {
  const auditStore = await auditOf(parts, partition).settled(partition, 'strict', call)
  await call.retry(() => partition.follower.erasures.refresh())
  return auditStore
}

async function incarnationAt(
  { caller }: NodeContext,
  auditStore: AuditStore,
  { handle, createdAt }: SessionLink,
): Promise<Incarnation | undefined> {
  const incarnations = await incarnationsOf(auditStore, caller.application.name, handle)
  return incarnations.findLast((each) => each.createdAt === createdAt)
}

function endLive(
  { partition, caller, call }: NodeContext,
  { handle, createdAt }: SessionLink,
): Promise<void> {
  return partition.commit(
    handle,
    {
      application: caller.application.name,
      actor: caller.actor,
      // The session may have ended meanwhile, and a new session may even have reused its id.
      decide: (session) =>
        session?.createdAt === createdAt && !session.ended ? decide.invalidate('revoked') : [],
      answer: () => {},
    },
    call,
  )
}

function asFound({ parts }: NodeContext, { principals, ...incarnation }: Incarnation, by?: string): Found {
  const { handle } = incarnation
  const found: Found = { ...incarnation, users: [], issuers: [] }
  for (const [principal, logins] of principals) {
    const issuers = [...new Set(logins.flatMap((login) => issuersOf(parts, handle, login)))]
    found.users.push(
      userKey(principal, issuers[0]),
      ...issuers.slice(1).map((each) => userKey(principal, each)),
    )
    if (principal === by) found.issuers = issuers
  }
  return found
}

/** A login whose provider was noted only later is that provider's from its start. */
function issuersOf(parts: Parts, handle: string, login: LoginNotes): string[] {
  const issuers = login.map((notes) => issuerOf(parts, { handle, notes }) ?? NO_ISSUER)
  const firstNamed = issuers.findIndex((issuer) => issuer !== NO_ISSUER)
  return issuers.slice(Math.max(0, firstNamed))
}
