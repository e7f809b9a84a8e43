/** The keys of an object, or none for an array, and which of its members are objects or arrays themselves. */
interface Layout {
  keys: readonly string[] | undefined
  nested: readonly boolean[]
}

/**
 * Parsed JSON in one flat array: each object or array is its layout, followed by its members. `unflatten` makes a deep
 * copy in a third of the time that parsing takes, since it reads one block of memory and shares every string.
 */
export type FlatJson = readonly unknown[]

const MAX_LAYOUTS = 1024
const MAX_SHARED_MEMBERS = 32
/** V8's memory cost, in bytes, of one slot of the flat array, and of a string or key apart from its characters. */
const SLOT = 8
const STRING = 24

/** Layouts are shared, since most sessions have the same few. */
const layouts = new Map<string, Layout>()

/** Returns undefined if the value has a key, such as `__proto__`, that `unflatten` could not restore by assignment. */
export function flatten(value: object): { flat: FlatJson; bytes: number } | undefined {
  const flat: unknown[] = []
  let bytes = 0

  function add(parent: object): boolean {
    const keys = Array.isArray(parent) ? undefined : Object.keys(parent)
    const members = (keys ? Object.values(parent) : parent) as unknown[]
    const nested = members.map((member) => typeof member === 'object' && member !== null)
    const signature = members.length <= MAX_SHARED_MEMBERS ? JSON.stringify([keys, nested]) : undefined
    let layout = signature === undefined ? undefined : layouts.get(signature)
    if (!layout) {
      if (keys?.some((key) => key in Object.prototype)) return false
      layout = { keys, nested }
      bytes += (SLOT + STRING) * (4 + members.length) + 2 * (keys?.join('').length ?? 0)
      if (layouts.size === MAX_LAYOUTS) layouts.clear()
      if (signature !== undefined && signature.length < 1024) layouts.set(signature, layout)
    }
    flat.push(layout)
    return members.every((member, index) => {
      if (nested[index]) return add(member as object)
      bytes += typeof member === 'string' ? STRING + 2 * member.length : SLOT
      return flat.push(member) > 0
    })
  }

  // `slice` drops the spare capacity that `push` allocated.
  return add(value) ? { flat: flat.slice(), bytes: bytes + SLOT * flat.length } : undefined
}

let position = 0

export function unflatten(flat: FlatJson): unknown {
  position = 0
  return next(flat)
}

function next(flat: FlatJson): unknown {
  const { keys, nested } = flat[position++] as Layout
  if (!keys) {
    const items = new Array<unknown>(nested.length)
    for (let i = 0; i < nested.length; i++) items[i] = nested[i] ? next(flat) : flat[position++]
    return items
  }
  const members: Record<string, unknown> = {}
  for (let i = 0; i < keys.length; i++) members[keys[i]!] = nested[i] ? next(flat) : flat[position++]
  return members
}
