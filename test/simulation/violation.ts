/** A broken promise. */
export interface Violation {
  kind: string
  facts: object
}

export const violation = (kind: string, facts: object): Violation => ({ kind, facts })

/** Equal as data. Node's own comparison also asks for the same prototypes, which differ across jest's realms. */
export function alike(a: unknown, b: unknown): boolean {
  if (typeof a !== 'object' || typeof b !== 'object' || !a || !b) return a === b
  const [left, right] = [a, b].map((each) => new Map(each instanceof Map ? each : Object.entries(each)))
  return left!.size === right!.size && [...left!].every(([key, value]) => alike(value, right!.get(key)))
}
