// What the holder of an id may do to the other sessions of its principal.
import { ifReadable } from '#codec'
import { DEVICE_NOTE, isObject, LIMITS, type Device, type Filter, type Request } from '#contract'
import { isSecret, type Event, type Session } from '#domain'
import type { Caller } from '../../admission/applications.js'
import type { Call } from '../../calls/call.js'
import { iso } from '../../iso.js'
import type { Parts, NodeProcedure } from '../../parts.js'
import { BulkChange } from '../bulk/bulk-change.js'
import { revokeSessions } from '../bulk/revocation.js'
import { answerOf, type Answer, type Work } from '../operation.js'
import { Selection } from '../search/selection.js'
import { SessionCommand } from './session-command.js'

/** The note in which a store says which provider gave the principal. It is stored, and so permanent. */
const ISSUER_NOTE = 'sojourn.issuer'

type Owner = Pick<Session, 'handle' | 'principal'> & { issuer?: string }
type Listed = Omit<Device, 'isCurrent'>
type Search = Pick<Owner, 'issuer'> & { criteria: Pick<Filter, 'handle' | 'principal' | 'except'> }

export function devices(parts: Parts, caller: Caller, { id }: Request<'devices'>): Work {
  return asOwner(parts, caller, id, async (owner, call) => {
    const { partitions } = parts
    const search = { criteria: sessionsOf(owner), issuer: owner.issuer }
    const indexes = partitions.covering(search.criteria.handle)
    const found = await partitions.runAll(listDevices, caller, call, search, indexes)
    const all = found
      .flatMap(({ listed }) => listed)
      .map((each) => ({ ...each, isCurrent: each.handle === owner.handle }))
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

/**
 * `strangers` are the handles of the sessions that got the same principal from another provider. A session that names
 * no provider is no stranger, or a logout would miss it.
 */
export const listDevices: NodeProcedure<Search, { listed: Listed[]; strangers: string[] }> = {
  name: 'listDevices',
  async run(context, { criteria, issuer }) {
    const { parts, partition, call } = context
    await partition.barrier.pass('fresh', call)
    const selection = new Selection(context, criteria)
    let listed: Listed[] = []
    const strangers: string[] = []
    for await (const rows of selection.candidates()) {
      call.assertOpen()
      for (const session of selection.liveAmong(rows)) {
        if (issuer && issuer !== (issuerOf(parts, session) ?? issuer)) strangers.push(session.handle)
        else listed.push(deviceOf(parts, session))
      }
      listed = listed.sort(byLastAccess).slice(0, LIMITS.pageRows)
    }
    return { listed, strangers }
  },
}

/** Revokes the sessions that match, except those of strangers. */
async function end(parts: Parts, caller: Caller, call: Call, search: Search): Promise<Answer> {
  const { partitions } = parts
  const { criteria, issuer } = search
  const bulk = new BulkChange('revoke', parts, caller, criteria, {})
  await bulk.run(call, {
    includesOverdue: true,
    async apply(index, matches) {
      const found = issuer ? await partitions.run(listDevices, index, caller, call, search) : undefined
      const handles = matches.filter((handle) => !found?.strangers.includes(handle))
      return partitions.run(revokeSessions, index, caller, call, { criteria, handles })
    },
  })
  return answerOf({ ended: bulk.totals.changed })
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
