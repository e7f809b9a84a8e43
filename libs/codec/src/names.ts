const MAX_NAMES = 4096
const names = new Map<string, string>()

/**
 * One string for each name. Sessions mostly have the same few, and a copy in each would cost memory, and a
 * miss in the processor's cache whenever it is compared.
 */
export function shared(name: string): string {
  const known = names.get(name)
  if (known !== undefined) return known
  if (names.size === MAX_NAMES) names.clear()
  names.set(name, name)
  return name
}
