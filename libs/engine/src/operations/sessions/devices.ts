// What the holder of an id may do to the other sessions of its principal.
import { ifReadable } from '#codec'
import { DEVICE_NOTE, isObject, LIMITS, type Device, type Filter, type Request } from '#contract'
import { isSecret, type Event, type Session } from '#domain'
import type { Caller } from '../../admission/applications.js'
import type { Call } from '../../calls/call.js'
import { iso } from '../../iso.js'
import type { Parts, NodeProcedure } from '../../parts.js'
import { revoke } from '../bulk/revocation.js'
import { answerOf, type Answer, type Work } from '../operation.js'
import { Selection } from '../search/selection.js'
import { SessionCommand } from './session-command.js'

type Owner = Pick<Session, 'handle' | 'principal'>
type Listed = Omit<Device, 'isCurrent'>

export function devices(parts: Parts, caller: Caller, { id }: Request<'devices'>): Work {
  return asOwner(parts, caller, id, async (owner, call) => {
    const { partitions } = parts
    const criteria = sessionsOf(owner)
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
export function logoutDevice(parts: Parts, caller: Caller, { id, handle }: Request<'logoutDevice'>): Work {
  return asOwner(parts, caller, id, async (owner, call) => {
    if (owner.principal === null && handle !== owner.handle) return answerOf({ ended: 0 })
    return revoke(parts, caller, { ...sessionsOf(owner), handle }).run(call)
  })
}

export function logoutOthers(parts: Parts, caller: Caller, { id }: Request<'logoutOthers'>): Work {
  return asOwner(parts, caller, id, (owner, call) =>
    revoke(parts, caller, { ...sessionsOf(owner), except: owner.handle }).run(call),
  )
}

export const listDevices: NodeProcedure<Pick<Filter, 'handle' | 'principal'>, Listed[]> = {
  name: 'listDevices',
  async run(context, criteria) {
    await context.partition.barrier.pass('fresh', context.call)
    const selection = new Selection(context, criteria)
    let listed: Listed[] = []
    for await (const rows of selection.candidates()) {
      context.call.assertOpen()
      listed.push(...selection.liveAmong(rows).map((session) => deviceOf(context.parts, session)))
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

  protected view(session: Session | undefined): Answer {
    return answerOf({ handle: this.handle, principal: this.opened(session).principal })
  }
}

/** A session without a principal has only itself. */
function sessionsOf({ handle, principal }: Owner): Pick<Filter, 'handle' | 'principal'> {
  return principal === null ? { handle } : { principal }
}

function deviceOf({ stack }: Parts, { handle, notes, createdAt, accessedAt }: Session): Listed {
  const note = notes.get(DEVICE_NOTE)
  const json =
    note && !isSecret(note) ? ifReadable(() => stack.open(handle, 'note', DEVICE_NOTE, note)) : undefined
  const device: unknown = JSON.parse(json ?? 'null')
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
