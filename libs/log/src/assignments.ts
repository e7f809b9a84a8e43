import { sleep } from '#async'
import type { GroupOptions, Logger, Assignment } from './log.js'

/** Keeps work that always throws, or a group that cannot be joined, from spinning. */
const REJOIN_DELAY_MS = 500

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
