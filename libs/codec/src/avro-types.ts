// Two of avsc's types, changed in how they map to JavaScript values. The bytes are still plain Avro.
import avro from 'avsc'

interface Tap {
  pos: number
  buf: Buffer
  readLong(): number
  writeLong(value: number): void
}

/** The methods by which avsc's types call each other. */
interface Coder {
  _read(tap: Tap): unknown
  _write(tap: Tap, value: unknown): void
}

export function typeHook(schema: avro.Schema, options: avro.ForSchemaOptions): avro.Type | undefined {
  if (typeof schema !== 'object') return undefined
  if ('items' in schema) return boundedArray(new avro.types.ArrayType(schema, options))
  const isTagged =
    Array.isArray(schema) && schema.every((member) => typeof member === 'object' && 'fields' in member)
  return isTagged ? taggedUnion(new avro.types.WrappedUnionType(schema, options)) : undefined
}

/**
 * avsc trusts an array's count, so ten bytes from another producer could make it allocate without limit. Sojourn writes
 * each array as one block of items that are at least a byte long, and refuses to read anything else.
 */
function boundedArray(array: avro.types.ArrayType): avro.Type {
  const items = array.itemsType as unknown as Coder
  return overriding(array, {
    _read(tap) {
      const values: unknown[] = []
      for (let count = tap.readLong(); count > 0; count--) {
        const start = tap.pos
        values.push(items._read(tap))
        if (!(tap.pos > start && tap.pos <= tap.buf.length)) throw new Error('an array runs past the end')
      }
      if (values.length > 0 && tap.readLong() !== 0) throw new Error('an array has a second block')
      return values
    },
  })
}

/** A member of a union of records is an object whose `type` is the record's name, as the domain's events are. */
function taggedUnion(union: avro.types.WrappedUnionType): avro.Type {
  const members = union.types as unknown as Coder[]
  const tags = union.types.map(({ name }) => name!.split('.').at(-1)!)
  return overriding(union, {
    _read(tap) {
      const index = tap.readLong()
      const value = members[index]!._read(tap) as { type?: string }
      value.type = tags[index]
      return value
    },
    _write(tap, value) {
      const index = tags.indexOf((value as { type: string }).type)
      tap.writeLong(index)
      members[index]!._write(tap, value)
    },
  })
}

/** avsc's types are frozen, so the overrides go on a new object that inherits from the type. */
function overriding(type: avro.Type, methods: Partial<Coder>): avro.Type {
  return Object.create(type, Object.getOwnPropertyDescriptors(methods)) as avro.Type
}
