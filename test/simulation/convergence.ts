import type { EventPage } from '#client/core'
import { decodeRow } from '#codec'
import type { SessionEvent } from '#contract'
import { eraseSession, showsErasure } from '#domain'
import { readCheckpoint } from '../../libs/projections/src/sessions/checkpoint.js'
import { CHECKPOINTS, indexKeys, ORIGIN, ROWS, under } from '../../libs/projections/src/sessions/keys.js'
import { Store } from '../../libs/projections/src/sessions/store.js'
import type { Cluster } from './cluster.js'
import type { Machine } from './machine.js'
import { replay } from './replay.js'
import { alike, violation, type Violation } from './violation.js'

/** Whatever is on a drive, at any moment, must be a fresh replay up to its checkpoint: rows, indexes and counts. */
export async function checkDrive({ broker, world }: Cluster, { drive, name }: Machine) {
  const violations: Violation[] = []
  for (const [partition, ledger] of broker.events.entries()) {
    const store = new Store(await drive.copy(`sessions-${partition}`), () => {})
    const checkpoint = await readCheckpoint(store)
    if (!checkpoint) continue
    const rows = new Map()
    const keys = []
    for await (const [key, value] of store.entries(under(''))) {
      if (key.startsWith(ROWS)) rows.set(key.slice(ROWS.length), decodeRow(value))
      else if (!key.startsWith(CHECKPOINTS) && key !== ORIGIN) keys.push(key)
    }
    const found = {
      rows,
      keys,
      horizon: checkpoint.horizon,
      live: checkpoint.counts.get('default')?.live ?? 0,
    }

    const { sessions, horizon } = replay(ledger, checkpoint.next)
    // An erasure reaches a table at no fixed offset. Which sessions it may touch is checked in their histories.
    for (const [handle, session] of sessions) {
      const row = rows.get(handle)
      const isErased = row && (showsErasure(row) || row.attributes.size === 0)
      if (isErased && alike(eraseSession(row), eraseSession(session))) sessions.set(handle, row)
    }
    const all = [...sessions.values()]
    const live = all.filter(({ ended }) => !ended).length
    const expected = {
      rows: sessions,
      keys: all.flatMap((row) => indexKeys(row, checkpoint.isSwept!)).sort(),
      horizon,
      live,
    }
    world.note('table compared')
    if (!alike(found, expected))
      violations.push(violation('a table differs from a replay', { name, partition, found, expected }))
  }
  return violations
}

/** Every node must tell the same events as a fresh replay, in the same order, between two times. */
export async function checkHistory({ broker, nodes, world }: Cluster, since: number, until: number) {
  const expected = broker.events
    .flatMap((ledger) => replay(ledger).changes)
    .flatMap(({ handle, commit, events }) => events.map(({ type }) => ({ handle, type, ...commit! })))
    .filter(({ at }) => at >= since && at < until)
    .sort((a, b) => a.at - b.at)
    .map(({ commitId, handle, seq, type }) => `${commitId} ${handle} ${seq} ${type}`)
  const span = { since: new Date(since).toISOString(), until: new Date(until).toISOString() }

  const told = await Promise.all(
    nodes.map(async (node) => {
      const events = []
      let after: string | undefined
      do {
        const page: EventPage<SessionEvent> = await node.call('history', {
          ...span,
          after,
          limit: 500,
          consistency: 'strict',
        })
        events.push(...page.events)
        after = page.next ?? undefined
      } while (after)
      return events
    }),
  )
  if (expected.length > 0) world.note('history compared')
  return told.flatMap((events, index) => {
    const found = events.map(
      ({ eventId, handle, seq, type }) => `${eventId.split('.')[0]} ${handle} ${seq} ${type}`,
    )
    return alike(found, expected) && alike(events, told[0])
      ? []
      : violation('a history differs from a replay', { node: index, found, expected })
  })
}
