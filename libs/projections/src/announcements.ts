// Reads what members say of themselves in the members topic.
import { ANNOUNCEMENT, UnknownFormat, type Announcement } from '#codec'
import type { Topic } from '#log'
import { scan } from './session-log.js'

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

function isTime(ms: number): boolean {
  return !Number.isNaN(new Date(ms).getTime())
}
