import type { Session, Value } from '#domain'
import { Schema } from './avro.js'
import { intern } from './names.js'

// An Avro map would become an object, where a name such as `__proto__` is not data, and order is not kept.
type Named = { name: string; value: Value }[]
type WithValueLists<T> = Omit<T, 'attributes' | 'notes'> & { attributes: Named; notes: Named }

const rows = new Schema<WithValueLists<Session>>('row.v1')

/** Equal sessions encode to equal bytes, which a snapshot's digest relies on. The format is permanent. */
export function encodeRow(session: Session): Buffer {
  return rows.encode({ ...session, attributes: listed(session.attributes), notes: listed(session.notes) })
}

export function decodeRow(bytes: Buffer): Session {
  const row = rows.decode(bytes)
  return { ...row, attributes: mapped(row.attributes), notes: mapped(row.notes) }
}

function listed(values: ReadonlyMap<string, Value>): Named {
  const list: Named = []
  values.forEach((value, name) => list.push({ name, value }))
  return list
}

function mapped(list: Named): Map<string, Value> {
  const values = new Map<string, Value>()
  for (const { name, value } of list) values.set(intern(name), value)
  return values
}
