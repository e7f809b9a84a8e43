/** Writes JSON text at a path inside one attribute, or removes the entry. An empty path is the attribute itself. */
export interface Edit {
  path: readonly string[]
  json: string | undefined
}

type JsonObject = Record<string, unknown>

/**
 * An edit whose parent is missing, or is no object, is skipped: a slow request that sets `user.seenAt` must
 * not bring `user` back after a logout removed it.
 */
export function applyEdits(current: string | undefined, edits: readonly Edit[]): string | undefined {
  const root: JsonObject = current === undefined ? {} : { attribute: JSON.parse(current) }
  for (const { path, json } of edits) {
    const keys = ['attribute', ...path]
    const key = keys.pop()!
    const parent = keys.reduce<JsonObject | undefined>(objectAt, root)
    if (!parent) continue
    if (json === undefined) delete parent[key]
    // Assignment would call the setter of a key named `__proto__`.
    else
      Object.defineProperty(parent, key, {
        value: JSON.parse(json),
        enumerable: true,
        writable: true,
        configurable: true,
      })
  }
  return JSON.stringify(root.attribute)
}

function objectAt(parent: JsonObject | undefined, key: string): JsonObject | undefined {
  const child = parent && Object.hasOwn(parent, key) ? parent[key] : undefined
  return typeof child === 'object' && child !== null && !Array.isArray(child)
    ? (child as JsonObject)
    : undefined
}
