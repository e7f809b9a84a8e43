import type { ErasureResult, Member } from '#contract'
import { logClearMs } from '#projections'
import { iso } from '../iso.js'
import type { Runtime } from '../runtime.js'

/** What an erasure that has just finished can promise, given the members that know nothing of erasures. */
export function erasureAnswer(
  { now, settings }: Pick<Runtime, 'now' | 'settings'>,
  erased: number,
  earlier: readonly Member[],
): ErasureResult {
  const hasEarlierScavenger = earlier.some(({ role }) => role === 'scavenger')
  const logClearAt = iso(Math.ceil(now() + logClearMs(settings, hasEarlierScavenger)))
  if (earlier.length === 0) return { erased, logClearAt }
  const names = earlier.map(({ role, id, host }) => `${role} ${id} on ${host}`).join(', ')
  const warning = `members of an earlier release do not hide or remove what was erased until they are upgraded: ${names}`
  return { erased, logClearAt, warning }
}
