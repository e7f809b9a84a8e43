// Reads what members say of themselves in the members topic.
import { ANNOUNCEMENT, UnknownFormat, type Announcement } from '#codec'
import type { Member } from '#contract'
import type { Topic } from '#log'
import { scan } from '#projections'

/** So many past announcements include the last one of every running member. */
const PAST_RECORDS = 512

/** Returns undefined for anything but an announcement. */
export function decodeAnnouncement(value: Buffer | null): Announcement | undefined {
  try {
    const said = ANNOUNCEMENT.decode(value)
    return said && isTime(said.clock) && isTime(said.startedAt) ? said : undefined
  } catch (error) {
    if (error instanceof UnknownFormat) return undefined
    throw error
  }
}

/** The last announcement of each member that has made one shortly before this offset. */
export async function latestAnnouncements(members: Topic, end: number): Promise<Announcement[]> {
  const latest = new Map<string, Announcement>()
  for await (const { value } of scan(members, 0, end - PAST_RECORDS)) {
    const said = decodeAnnouncement(value)
    if (said) latest.set(said.id, said)
  }
  return [...latest.values()]
}

/** A member as callers see it. `aheadMs` is how far its clock is ahead. */
export function memberOf(
  { leaving, forwarding, steadyMs, hasJumped, settings, ...said }: Announcement,
  aheadMs: number,
  graceSeconds: number,
): Member {
  return {
    ...(said as typeof said & Pick<Member, 'role' | 'state'>),
    startedAt: new Date(said.startedAt).toISOString(),
    clock: new Date(said.clock).toISOString(),
    clockOffsetMs: Math.round(aheadMs),
    clockSkewed: Math.abs(aheadMs) > Math.max(1, graceSeconds) * 1000,
  }
}

function isTime(ms: number): boolean {
  return !Number.isNaN(new Date(ms).getTime())
}
