// What the holder of an id may do to the other sessions of its principal.
import { ifReadable } from '#codec'
import { DEVICE_NOTE, isObject, ISSUER_NOTE, LIMITS, type Device, type Filter, type Request } from '#contract'
import { isSecret, type Event, type Session } from '#domain'
import type { Caller } from '../../admission/applications.js'
import type { Call } from '../../calls/call.js'
import { iso } from '../../iso.js'
import type { Parts, NodeProcedure } from '../../parts.js'
import { BulkChange } from '../bulk/bulk-change.js'
import { revokeMatching } from '../bulk/revocation.js'
import { answerOf, type Answer, type Work } from '../operation.js'
import { Selection } from '../search/selection.js'
import { SessionCommand } from './session-command.js'

type Owner = Pick<Session, 'handle' | 'principal'> & { issuer?: string }
type Listed = Omit<Device, 'isCurrent'>
type Search = Pick<Owner, 'issuer'> & { criteria: Pick<Filter, 'handle' | 'principal' | 'except'> }

export function devices(parts: Parts, caller: Caller, { id }: Request<'devices'>): Work {
  return asOwner(parts, caller, id, async (owner, call) => {
    const { partitions } = parts
    const search = { criteria: sessionsOf(owner), issuer: owner.issuer }
    const indexes = partitions.covering(search.criteria.handle)
    const found = await partitions.runAll(listDevices, caller, call, search, indexes)
    const all = found.flat().map((each) => ({ ...each, isCurrent: each.handle === owner.handle }))
    all.sort((a, b) => Number(b.isCurrent) - Number(a.isCurrent) || byLastAccess(a, b))
    return answerOf({ devices: all.slice(0, LIMITS.pageRows) })
  })
}

/** Another user's handle gets the same answer as an unknown one. */
export function logoutDevice(parts: Parts, caller: Caller, { id, handle }: Request<'logoutDevice'>): Work {
  return asOwner(parts, caller, id, async (owner, call) => {
    if (owner.principal === null && handle !== owner.handle) return answerOf({ ended: 0 })
    return end(parts, caller, call, { criteria: { ...sessionsOf(owner), handle }, issuer: owner.issuer })
  })
}

export function logoutOthers(parts: Parts, caller: Caller, { id }: Request<'logoutOthers'>): Work {
  return asOwner(parts, caller, id, (owner, call) =>
    end(parts, caller, call, {
      criteria: { ...sessionsOf(owner), except: owner.handle },
      issuer: owner.issuer,
    }),
  )
}

export const listDevices: NodeProcedure<Search, Listed[]> = {
  name: 'listDevices',
  async run(context, { criteria, issuer }) {
    const { parts, partition, call } = context
    await partition.barrier.pass('fresh', call)
    const selection = new Selection(context, criteria)
    let listed: Listed[] = []
    for await (const rows of selection.candidates()) {
      call.assertOpen()
      const own = selection.liveAmong(rows).filter((session) => !isStranger(parts, session, issuer))
      listed = [...listed, ...own.map((session) => deviceOf(parts, session))]
      listed = listed.sort(byLastAccess).slice(0, LIMITS.pageRows)
    }
    return listed
  },
}

async function end(parts: Parts, caller: Caller, call: Call, search: Search): Promise<Answer> {
  const bulk = new BulkChange('revoke', parts, caller, search.criteria, {})
  await bulk.run(call, {
    includesOverdue: true,
    apply: (index, handles) => parts.partitions.run(endDevices, index, caller, call, { ...search, handles }),
  })
  return answerOf({ ended: bulk.totals.changed })
}

export const endDevices: NodeProcedure<Search & { handles: string[] }, boolean[]> = {
  name: 'endDevices',
  writes: true,
  run: (context, { criteria, issuer, handles }) =>
    revokeMatching(context, criteria, handles, (session) => isStranger(context.parts, session, issuer)),
}

/** Whether the session got the same principal from another provider. One that names none counts as the user's own. */
function isStranger(parts: Parts, session: Session, issuer: string | undefined): boolean {
  return issuer !== undefined && issuer !== (issuerOf(parts, session) ?? issuer)
}

/** Runs `work` if the id opens a live session, and otherwise throws `SESSION_NOT_FOUND`. */
function asOwner(
  parts: Parts,
  caller: Caller,
  id: string,
  work: (owner: Owner, call: Call) => Promise<Answer>,
): Work {
  const opening = new Opening(parts, caller, id)
  return {
    handle: opening.handle,
    run: async (call) => work(JSON.parse((await opening.run(call)).json) as Owner, call),
  }
}

class Opening extends SessionCommand {
  decide(): Event[] {
    return []
  }

  protected view(found: Session | undefined): Answer {
    const session = this.opened(found)
    return answerOf({
      handle: this.handle,
      principal: session.principal,
      issuer: issuerOf(this.parts, session),
    })
  }
}

/** A session without a principal has only itself. */
function sessionsOf({ handle, principal }: Owner): Pick<Filter, 'handle' | 'principal'> {
  return principal === null ? { handle } : { principal }
}

function noteOf({ stack }: Parts, { handle, notes }: Session, name: string): unknown {
  const note = notes.get(name)
  const json = note && !isSecret(note) ? ifReadable(() => stack.open(handle, 'note', name, note)) : undefined
  return JSON.parse(json ?? 'null')
}

function issuerOf(parts: Parts, session: Session): string | undefined {
  const issuer = noteOf(parts, session, ISSUER_NOTE)
  return typeof issuer === 'string' ? issuer : undefined
}

function deviceOf(parts: Parts, session: Session): Listed {
  const { handle, createdAt, accessedAt } = session
  const device = noteOf(parts, session, DEVICE_NOTE)
  const text = (field: string): string | null =>
    isObject(device) && typeof device[field] === 'string' ? device[field] : null
  return {
    handle,
    userAgent: text('userAgent'),
    address: text('address'),
    createdAt: iso(createdAt),
    accessedAt: iso(accessedAt),
  }
}

function byLastAccess(a: Listed, b: Listed): number {
  return Date.parse(b.accessedAt) - Date.parse(a.accessedAt) || (a.handle < b.handle ? -1 : 1)
}
