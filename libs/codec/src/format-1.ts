// Reads the records whose schema has changed since format 1, and gives them the fields that they lack.
import type { Commit, Event, Session, Step } from '#domain'
import { Schema } from './avro.js'
import type { Announcement, Layout } from './topics.js'

const commits = new Schema<Commit>('commit.v1')
const announcements = new Schema<Announcement>('announcement.v1')
const layouts = new Schema<Pick<Layout, 'logId' | 'partitions' | 'createdAt'>>('layout.v1')

export function readCommit1(body: Buffer): Commit {
  const commit = commits.decode(body)
  return { ...commit, steps: commit.steps.map(upgradeStep) }
}

export function readAnnouncement1(body: Buffer): Announcement {
  return {
    ...announcements.decode(body),
    forwarding: null,
    steadyMs: 0,
    hasJumped: false,
    hasLostRecords: false,
    settings: [],
  }
}

export function readLayout1(body: Buffer): Layout {
  return { ...layouts.decode(body), restored: null, generation: 0, firstRecords: [] }
}

/** Format 1 knows only when the principal first logged in to the session. */
export function authenticatedAt1({
  principal,
  loginAt,
}: Pick<Session, 'principal' | 'loginAt'>): number | null {
  return principal === null ? null : loginAt
}

/** Only an `invalidated` named its actor. */
function upgradeStep({ command, events }: Step): Step {
  const { actor = null } = (events.find(({ type }) => type === 'invalidated') ?? {}) as Partial<Step>
  return { command, actor, amended: false, events: events.map(upgradeEvent) }
}

/** Format 1 does not say who chose a timeout. It counts as the session's own, or an upgrade would cut "remember me". */
function upgradeEvent(event: Event): Event {
  switch (event.type) {
    case 'created':
      return { ...event, hasOwnTimeout: true, replaces: null }
    case 'principalChanged':
      return { ...event, authenticatedAt: authenticatedAt1(event) }
    case 'timeoutChanged':
      return { ...event, hasOwnTimeout: true }
    case 'accessed':
      return { ...event, shortened: null }
    case 'invalidated':
      return { type: event.type, reason: event.reason }
    default:
      return event
  }
}
