import { hash } from 'node:crypto'
import { assertValues, DEVICE_NOTE, quote, SojournError, type Request } from '#contract'
import { holdsCredential, type JsonChanges, type Edit, type SessionLink } from '#domain'

export type Written = Partial<Request<'create'> & Request<'update'>>

export interface Prepared {
  changes: JsonChanges & { ifVersion?: number; maxLifetimeSeconds?: number | null; replaces?: SessionLink }
  bytes: number
  /** The hash under which the session remembers the command. Absent if there is no command id. */
  hash?: string
}

const MAX_USER_AGENT = 512
const MAX_ADDRESS = 64

/** Turns the values of a `create`, an `update` or an `amend` into JSON text, which is their form from here on. */
export function prepareChanges(id: string, request: Written): Prepared {
  assertValues(request)
  const { principal, authType, maxInactiveSeconds, maxLifetimeSeconds, ifVersion, commandId } = request
  // An unambiguous serialisation of the whole request: no two different requests produce the same text.
  let whole = JSON.stringify({ principal, authType, maxInactiveSeconds, maxLifetimeSeconds, ifVersion })

  const seen = new Set<string>()
  function claim(operator: string, name: string, text = '', repeatable = false): void {
    const key = `${operator === 'note' ? 'note' : 'attribute'} ${name}`
    if (seen.has(key) && !repeatable) {
      throw new SojournError(
        'INVALID_REQUEST',
        `${operator === 'note' ? 'note' : 'attribute'} ${quote(name)} appears under more than one operator`,
      )
    }
    seen.add(key)
    whole += `\0${operator} ${name.length} ${name}${text}`
  }

  function texts(
    operator: string,
    values?: object,
    removed?: string[],
  ): Map<string, string | undefined> | undefined {
    if (!values && !removed) return undefined
    const result = new Map<string, string | undefined>()
    for (const [name, value] of Object.entries(values ?? {})) {
      result.set(name, JSON.stringify(value))
      claim(operator, name, result.get(name))
    }
    for (const name of new Set(removed)) {
      claim(operator, name)
      result.set(name, undefined)
    }
    return result
  }

  const attributes = texts('set', request.attributes ?? request.set, request.remove)
  const notes = texts('note', notesOf(request), request.removeNotes)
  const increments = request.increment && new Map(Object.entries(request.increment))
  increments?.forEach((by, name) => claim('increment', name, `=${by}`))

  const edits = (request.edit ?? request.append) && new Map<string, Edit[]>()
  for (const { path, value, append } of request.edit ?? []) {
    const name = path[0]!
    const json = JSON.stringify(append ?? value) as string | undefined
    const edit = { path: path.slice(1), json, append: append !== undefined }
    claim('edit', name, JSON.stringify(edit.path) + (append ? '+' : '') + json, edits!.has(name))
    if (edits!.has(name)) edits!.get(name)!.push(edit)
    else edits!.set(name, [edit])
  }
  for (const [name, items] of request.append ? Object.entries(request.append) : []) {
    const json = JSON.stringify(items)
    claim('append', name, json)
    edits!.set(name, [{ path: [], json, append: true }])
  }

  const loaded =
    request.loaded &&
    new Map(Object.entries(request.loaded).map(([name, value]) => [name, JSON.stringify(value)]))
  let bytes = whole.length
  loaded?.forEach((json: string | undefined) => (bytes += json?.length ?? 0))

  return {
    changes: {
      loaded,
      attributes,
      notes,
      increments,
      edits,
      principal,
      authType,
      maxInactiveSeconds,
      maxLifetimeSeconds,
      ifVersion,
      isMoved: request.moved,
    },
    bytes,
    // The hash includes the secret session id, so it cannot be used to test guesses at an encrypted value.
    hash:
      commandId === undefined
        ? undefined
        : hash('sha256', `${id}\0${commandId}\0${whole}`, 'base64url').slice(0, 12),
  }
}

function notesOf({ notes, device }: Written): object | undefined {
  if (!device) return notes
  const userAgent = harmless(device.userAgent, MAX_USER_AGENT)
  return { ...notes, [DEVICE_NOTE]: { userAgent, address: harmless(device.address, MAX_ADDRESS) } }
}

/** A visitor chooses this text. It must neither fail the login by its length, nor get the whole note sealed. */
function harmless(given: string | null | undefined, maxLength: number): string | null {
  const text = given?.slice(0, maxLength).toWellFormed()
  return text && !holdsCredential(JSON.stringify(text)) ? text : null
}
