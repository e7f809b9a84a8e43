// What the holder of an id may do to the other sessions of its principal.
import { DEVICE_NOTE, isObject, LIMITS, NO_ISSUER, type Device, type Request } from '#contract'
import type { Event, Session } from '#domain'
import type { Caller } from '../../admission/applications.js'
import type { Call } from '../../calls/call.js'
import { iso } from '../../iso.js'
import type { Parts, NodeProcedure } from '../../parts.js'
import { revokeMatching } from '../bulk/revocation.js'
import { issuerOf, noteOf } from '../notes.js'
import { answerOf, type Answer, type Work } from '../operation.js'
import { Selection, type Criteria } from '../search/selection.js'
import { SessionCommand } from './session-command.js'

type Owner = Pick<Session, 'handle' | 'principal'> & { issuer?: string }
type Listed = Omit<Device, 'isCurrent'>

export function devices(parts: Parts, caller: Caller, { id }: Request<'devices'>): Work {
  return asOwner(parts, caller, id, async (owner, call) => {
    const { partitions } = parts
    const criteria: Criteria = { ...sessionsOf(owner), issuer: owner.issuer ?? NO_ISSUER, exactIssuer: true }
    const found = await partitions.runAll(
      listDevices,
      caller,
      call,
      criteria,
      partitions.covering(criteria.handle),
    )
    const all = found.flat().map((each) => ({ ...each, isCurrent: each.handle === owner.handle }))
    all.sort((a, b) => Number(b.isCurrent) - Number(a.isCurrent) || byLastAccess(a, b))
    return answerOf({ devices: all.slice(0, LIMITS.pageRows) })
  })
}

/** Another user's handle gets the same answer as an unknown one. */
export function logoutDevice(
  parts: Parts,
  caller: Caller,
  { id, handle, ...attempt }: Request<'logoutDevice'>,
): Work {
  return asOwner(parts, caller, id, async (owner, call) => {
    if (owner.principal === null && handle !== owner.handle) return answerOf({ ended: 0 })
    return revokeMatching(parts, caller, { ...sessionsOf(owner), handle }, attempt).run(call)
  })
}

export function logoutOthers(
  parts: Parts,
  caller: Caller,
  { id, ...attempt }: Request<'logoutOthers'>,
): Work {
  return asOwner(parts, caller, id, (owner, call) =>
    revokeMatching(parts, caller, { ...sessionsOf(owner), except: owner.handle }, attempt).run(call),
  )
}

export const listDevices: NodeProcedure<Criteria, Listed[]> = {
  name: 'listDevices',
  async run(context, criteria) {
    const { parts, partition, call } = context
    await partition.barrier.pass('fresh', call)
    const selection = new Selection(context, criteria)
    let listed: Listed[] = []
    for await (const rows of selection.candidates()) {
      call.assertOpen()
      listed = [...listed, ...selection.liveAmong(rows).map((session) => deviceOf(parts, session))]
      listed = listed.sort(byLastAccess).slice(0, LIMITS.pageRows)
    }
    return listed
  },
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
function sessionsOf({ handle, principal, issuer }: Owner): Criteria {
  return principal === null ? { handle } : { principal, issuer }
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
