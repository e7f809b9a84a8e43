// What a process knows of another member.
import type { Announcement, Forwarding } from '#codec'
import type { Member } from '#contract'
import type { TimeSource } from '../clock/clock.js'
import type { Witness } from '../clock/cross-check.js'

/** Another node that is ready to take forwarded work on some partitions. */
export interface Holder extends Forwarding {
  id: string
  tcp: string
}

export interface KnownMember {
  said: Announcement
  heardAt: number
  /** The member's clock minus this process's clock. */
  aheadMs: number
  /** The lead of its clock over this process's monotonic one, by its last two announcements. A delay only lowers it. */
  leads: number[]
  holder: Holder | undefined
}

/** A member after an announcement that has just arrived. */
export function knownFrom(
  said: Announcement,
  before: KnownMember | undefined,
  time: TimeSource,
): KnownMember {
  const { id, tcp, state, forwarding } = said
  // What its clock showed before a correction must not vouch for another wrong one.
  const wasSteady = before && before.said.steadyMs >= 0 && before.said.steadyMs <= said.steadyMs
  return {
    said,
    heardAt: performance.now(),
    aheadMs: said.clock - time.wall(),
    leads: [said.clock - time.monotonic(), ...(wasSteady ? before.leads.slice(0, 1) : [])],
    holder: forwarding && state === 'live' && tcp !== null ? { id, tcp, ...forwarding } : undefined,
  }
}

export function witnessOf({ leads, heardAt, said: { steadyMs } }: KnownMember): Witness {
  return {
    lead: Math.max(...leads),
    steadyMs: steadyMs < 0 ? steadyMs : steadyMs + performance.now() - heardAt,
  }
}

/** A member as callers see it. `aheadMs` is how far its clock is ahead. */
export function memberOf(
  { leaving, forwarding, steadyMs, hasJumped, hasLostRecords, settings, ...said }: Announcement,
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
