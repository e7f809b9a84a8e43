import type { Session, Value } from '#domain'
import { Schema } from './avro.js'
import { authenticatedAt1 } from './format-1.js'

// An Avro map would become an object, where a name such as `__proto__` is not data, and order is not kept.
type Named = { name: string; value: Value }[]
type WithValueLists<T> = Omit<T, 'attributes' | 'notes'> & { attributes: Named; notes: Named }

type Tail = Pick<Session, 'hasOwnTimeout' | 'replaces' | 'authenticatedAt'>

const rows = new Schema<WithValueLists<Omit<Session, keyof Tail>>>('row.v1')
const tails = new Schema<Tail>('row-tail.v2')

/** What a session of format 1 has. Such a row gets no tail, so the digests of older snapshots and backups still hold. */
function impliedTail(row: Pick<Session, 'principal' | 'loginAt'>): Tail {
  return { hasOwnTimeout: true, replaces: null, authenticatedAt: authenticatedAt1(row) }
}

/** Equal sessions encode to equal bytes, which a snapshot's digest relies on. The format is permanent. */
export function encodeRow(session: Session): Buffer {
  const row = rows.encode({
    ...session,
    attributes: listed(session.attributes),
    notes: listed(session.notes),
  })
  const isImplied =
    session.hasOwnTimeout && !session.replaces && session.authenticatedAt === authenticatedAt1(session)
  return isImplied ? row : Buffer.concat([row, tails.encode(session)])
}

export function decodeRow(bytes: Buffer): Session {
  const { value: row, offset } = rows.decodeStart(bytes)
  const tail = offset < bytes.length ? tails.decode(bytes, offset) : impliedTail(row)
  return Object.assign({}, row, tail, { attributes: mapped(row.attributes), notes: mapped(row.notes) })
}

function listed(values: ReadonlyMap<string, Value>): Named {
  const list: Named = []
  values.forEach((value, name) => list.push({ name, value }))
  return list
}

function mapped(list: Named): Map<string, Value> {
  const values = new Map<string, Value>()
  for (const { name, value } of list) values.set(name, value)
  return values
}
