import { sameJson, type Content } from '../content.js'
import { applyEdits, type Edit } from '../edit.js'
import type { Values } from '../policy.js'
import type { Session } from '../session.js'
import { entryOf, type JsonObject } from './json.js'
import { merge, type Assignments } from './merge.js'

/**
 * Turns changes that were made to the `loaded` attributes into changes to the session as it is now. They stay as they
 * are unless somebody else has changed one of the same attributes.
 */
export function rebase(session: Session, content: Content, values: Values): Content {
  const { loaded } = content
  if (!loaded) return content
  const { attributes = new Map<string, string | undefined>(), edits = new Map<string, Edit[]>() } = content
  const written = [...attributes].filter(([, json]) => json !== undefined).map(([name]) => name)
  const current = new Map<string, string | undefined>()
  for (const name of [...written, ...edits.keys()]) {
    const value = session.attributes.get(name)
    current.set(name, value && values.open('attribute', name, value))
  }
  const names = [...current.keys()]
  const moved = names.filter((name) => !sameJson(current.get(name), loaded.get(name)))
  if (moved.length === 0) return content

  const parsed = (textOf: (name: string) => string | undefined): JsonObject =>
    Object.fromEntries(moved.map((name) => [name, parse(textOf(name))]))
  const versions = {
    base: parsed((name) => loaded.get(name)),
    mine: parsed((name) => attributes.get(name) ?? applyEdits(name, loaded.get(name), edits.get(name)!)),
    theirs: parsed((name) => current.get(name)),
  }
  const assigned = new Map<string, Assignments>(moved.map((name) => [name, assignmentsIn(edits.get(name))]))
  // A request that counts atomically, perhaps what it adds, must have every addition kept.
  const merged = merge(versions, { assigned, repeats: !!content.increments?.size })

  const rebased = { attributes: new Map(attributes), edits: new Map(edits) }
  for (const name of moved) {
    rebased.attributes.set(name, JSON.stringify(entryOf(merged, name)))
    rebased.edits.delete(name)
  }
  return { ...content, ...rebased }
}

/** Without edits, the attribute itself was assigned. An entry that is removed and written again has only moved. */
function assignmentsIn(edits: readonly Edit[] | undefined): Assignments {
  if (!edits) return true
  const root = new Map<string, Assignments>()
  for (const [index, { path, json, append }] of edits.entries()) {
    const before = edits[index - 1]
    const hasMoved = before && before.json === undefined && String(before.path) === String(path)
    if (json === undefined || append || hasMoved) continue
    if (path.length === 0) return true
    let place: Assignments = root
    for (const [depth, key] of path.entries()) {
      if (place === true) break
      const next: Assignments =
        depth === path.length - 1 ? true : (place.get(key) ?? new Map<string, Assignments>())
      place.set(key, next)
      place = next
    }
  }
  return root
}

function parse(json: string | undefined): unknown {
  return json === undefined ? undefined : JSON.parse(json)
}
