import { sleep } from '#async'
import type { GroupOptions, Logger, Assignment } from './log.js'

/** Keeps work that always throws, or a group that cannot be joined, from spinning. */
const REJOIN_DELAY_MS = 500

/** What a member tells the group as it joins. */
export interface Claim {
  held: readonly number[]
  wants: readonly string[]
}

export type Allotment = Pick<Assignment, 'partitions' | 'unheard'>

/**
 * Gives the partitions to the members that want the most, since any other would pass over records that these need. If
 * neither of two wants all that the other does, the one that was there first keeps the group.
 */
export function allot(partitions: number, claims: readonly Claim[]): Allotment[] {
  const lacking = (wants: readonly string[], others: readonly string[]): string[] =>
    others.filter((each) => !wants.includes(each))
  let { wants: served = [] } = claims.find(({ held }) => held.length > 0) ?? claims[0] ?? {}
  for (const { wants } of claims) if (lacking(wants, served).length === 0) served = wants

  const chosen = claims.filter(({ wants }) => lacking(wants, served).length === 0)
  const divided = divide(
    partitions,
    chosen.map(({ held }) => held),
  )
  return claims.map((claim) => ({
    partitions: divided[chosen.indexOf(claim)] ?? [],
    unheard: lacking(served, claim.wants),
  }))
}

/**
 * Divides partitions so that no two members' counts differ by more than one. As far as that allows, each member keeps
 * the partitions that it `held`, because a partition that moves must be loaded again.
 */
export function divide(partitions: number, held: readonly (readonly number[])[]): number[][] {
  const free = new Set(Array.from({ length: partitions }, (_, partition) => partition))
  const members = held.map((had) => ({ had, quota: 0, assignment: [] as number[] }))
  members
    .toSorted((a, b) => b.had.length - a.had.length)
    .forEach((member, rank) => {
      member.quota = Math.floor(partitions / members.length) + (rank < partitions % members.length ? 1 : 0)
    })
  const take = ({ assignment, quota }: (typeof members)[number], candidates: Iterable<number>): void => {
    for (const partition of candidates)
      if (assignment.length < quota && free.delete(partition)) assignment.push(partition)
  }
  for (const member of members) take(member, member.had)
  for (const member of members) take(member, free)
  return members.map(({ assignment }) => assignment.sort((a, b) => a - b))
}

/** Runs an assignment's work, and returns whether it succeeded. An `AbortError` after the abort counts as success. */
export async function runAssignment(
  options: GroupOptions,
  assignment: Assignment,
  logger: Logger,
): Promise<boolean> {
  const { unheard } = assignment
  if (unheard.length > 0)
    logger.error(
      { group: options.group, unheard },
      'A member waits, as the others of its group handle other events',
    )
  try {
    await options.work(assignment)
    return true
  } catch (err) {
    if (assignment.signal.aborted && (err as Error | undefined)?.name === 'AbortError') return true
    logger.error({ err, group: options.group }, 'A group member failed, and will join again')
    return false
  }
}

export const pauseBeforeRejoin = (signal: AbortSignal): Promise<void> => sleep(REJOIN_DELAY_MS, signal)

export function checkCommit(held: readonly number[], offsets: ReadonlyMap<number, number>): void {
  for (const partition of offsets.keys())
    if (!held.includes(partition)) throw new RangeError(`Partition ${partition} is not in this assignment.`)
  checkOffsets(offsets)
}

export function checkOffsets(offsets: ReadonlyMap<number, number>): void {
  for (const offset of offsets.values())
    if (!Number.isSafeInteger(offset) || offset < 0) throw new RangeError(`Cannot commit offset ${offset}.`)
}

export const assignmentEnded = (group: string): Error =>
  new Error(`This assignment of group ${group} has ended, and may have passed to another member.`)
