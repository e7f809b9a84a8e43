/** The note in which the node keeps the browser and the address of a login. */
export const DEVICE_NOTE = 'sojourn.device'

/**
 * Reads that note. Undefined if it holds anything else, which is then shown as any other note.
 * @param {unknown} note
 * @returns {{ userAgent?: string, address?: string } | undefined}
 */
export function deviceIn(note) {
  if (typeof note !== 'object' || note === null) return undefined
  const members = Object.entries(note).filter(([, value]) => value !== null)
  const isDevice = members.every(
    ([name, value]) => ['userAgent', 'address'].includes(name) && typeof value === 'string',
  )
  return isDevice && members.length > 0 ? Object.fromEntries(members) : undefined
}
