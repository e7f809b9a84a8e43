import { rmSync } from 'node:fs'
import { join } from 'node:path'
import type { SessionEvent, Sessions } from '#contract'
import { openNode } from '#in-process'
import { listSnapshots, trimTo, upTo, type SessionLog } from '#projections'
import { parseSettings, type SettingsInput } from '#settings'
import { openSource } from '#startup'
import { replay, snapshot, type ReplayQuery } from '../../apps/cli/src/tools/index.js'
import { silent } from '../support/kafka.js'
import { eventually, tempFolder } from '../support/processes.js'

export const quiet = { logger: silent, progress() {} }

export const KEYS = { encryptionKeys: [`first:${Buffer.alloc(32, 7).toString('base64')}`] }

/** Settings for an embedded log that does not exist yet. */
export const newPlace = (more: SettingsInput = {}) =>
  parseSettings({ dataDir: tempFolder(), partitions: 2, ...more })

export async function withNode<T>(
  settings: SettingsInput & { application?: string },
  work: (sessions: Sessions) => Promise<T>,
) {
  const sessions = await openNode({ ...settings, logger: silent })
  try {
    return await work(sessions)
  } finally {
    await sessions.close()
  }
}

export async function withSource<T>(settings: SettingsInput, work: (source: SessionLog) => Promise<T>) {
  const source = await openSource(parseSettings(settings), silent)
  try {
    return await work(source)
  } finally {
    await source.log.close()
  }
}

/** Does now what a scavenger does once a snapshot is older than the history. */
export async function trimNow(settings: SettingsInput) {
  await snapshot(parseSettings(settings), quiet)
  await withSource(settings, async (source) => {
    for (const partition of upTo(source.partitions))
      await trimTo(source, partition, (await listSnapshots(source, partition)).at(-1)!)
  })
}

export async function wholeHistory(sessions: Sessions, query = {}) {
  const all: SessionEvent[] = []
  for (let after: string | undefined; ;) {
    const { events, next } = await sessions.history({ ...query, limit: 1000, after })
    all.push(...events)
    if (!next) return all
    after = next
  }
}

export async function replayed(settings: SettingsInput, query: ReplayQuery = {}) {
  const lines: string[] = []
  await replay(parseSettings(settings), query, async (page) => void lines.push(...page), quiet)
  return lines.map((line) => JSON.parse(line) as SessionEvent)
}

/**
 * Fills an embedded log with all that is hard to move: a trimmed start, encrypted values, renewed ids, ends on
 * either side of the base, and ids that were ended, forgotten and created again. Gives the ids by their fate.
 */
export async function eventfulLog(settings: SettingsInput) {
  const keyed = { ...settings, ...KEYS, compressAboveBytes: 100 }
  const live: string[] = []
  const dead: string[] = []
  async function people(sessions: Sessions, era: string) {
    for (const n of upTo(6)) {
      const { id } = await sessions.create({
        id: `${era}-${n}`,
        principal: `user-${n}`,
        attributes: { motto: `hush-${n}`, long: 'ab'.repeat(200) },
        notes: { device: 'phone' },
      })
      await sessions.update(id, { increment: { visits: 1 } }, { commandId: `visit-${n}` })
      if (n % 3 === 0) live.push(id)
      else dead.push(id)
      if (n % 3 === 1) live.push((await sessions.renewId(id)).id)
      if (n % 3 === 2) await sessions.invalidate(id)
    }
  }

  await withNode(keyed, (sessions) => people(sessions, 'early'))
  await trimNow(settings)
  // By the time of a real trim, the node's audit trail would have dropped the same history.
  rmSync(join(settings.dataDir!, 'api'), { recursive: true })
  await withNode({ ...keyed, tombstoneAfterSeconds: 0 }, async (sessions) => {
    await sessions.update('early-0', { set: { motto: 'changed' } })
    await people(sessions, 'late')
    for (const id of ['early-2', 'late-2']) {
      await eventually(() => sessions.create({ id, attributes: { life: 2 } }))
      live.push(...dead.splice(dead.indexOf(id), 1))
    }
  })
  await withNode(keyed, async (sessions) => {
    await sessions.invalidate((await sessions.create({ id: 'remembered' })).id)
    dead.push('remembered')
  })
  return { live, dead }
}

/** All that a caller can see of the sessions. */
export function observe(settings: SettingsInput, ids: { live: string[]; dead: string[] }) {
  return withNode({ ...settings, ...KEYS }, async (sessions) => ({
    live: await Promise.all(ids.live.map((id) => sessions.get(id))),
    dead: await Promise.all(ids.dead.map((id) => sessions.get(id))),
    history: await wholeHistory(sessions),
  }))
}
