// The embedded log is lost or is another one, and a folder of tables is all that is left.
import { cpSync, existsSync, readdirSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { parseSettings } from '#settings'
import { ScavengerNode } from '../../apps/scavenger/src/scavenger-node.js'
import { backup, backupFromTables, restore, verify } from '../../apps/cli/src/tools/index.js'
import { stopAll, tempFolder } from '../support/processes.js'
import { eventfulLog, newPlace, observe, quiet, withNode } from './support.js'

const newFile = () => join(tempFolder(), 'sessions.backup')
const KEEP = { keepSessions: true }
const logOf = ({ dataDir }) => join(dataDir, 'log')
const count = (place) => withNode(place, (sessions) => sessions.count())

function replaceLog(place, other) {
  rmSync(logOf(place), { recursive: true })
  cpSync(logOf(other), logOf(place), { recursive: true })
}

async function used(settings = {}) {
  const place = newPlace(settings)
  await withNode(place, (sessions) => sessions.create())
  return place
}

afterAll(stopAll)

describe('a folder', () => {
  it('is refused without its log, before another is created', async () => {
    const place = await used()
    rmSync(logOf(place), { recursive: true })
    await expect(count(place)).rejects.toThrow(/there is none.*--from-tables.*empty the data folder/)
    expect(existsSync(logOf(place))).toBe(false)
  })

  it('keeps a process of another kind from creating a log from the same dataDir', async () => {
    const place = await used()
    rmSync(logOf(place), { recursive: true })
    await expect(ScavengerNode.open(parseSettings(place), quiet)).rejects.toThrow(
      /api belongs to .* there is none/,
    )
    expect(existsSync(logOf(place))).toBe(false)
  })

  it('is refused with another log, and is whole with its own again', async () => {
    const [place, saved] = [await used(), newPlace()]
    cpSync(logOf(place), logOf(saved), { recursive: true })
    replaceLog(place, await used())
    await expect(count(place)).rejects.toThrow('there is another')
    replaceLog(place, saved)
    expect(await count(place)).toBe(1)
  })

  it('follows a restore of its log, and then refuses the old one', async () => {
    const [place, old, restored, file] = [await used(), newPlace(), newPlace(), newFile()]
    cpSync(logOf(place), logOf(old), { recursive: true })
    await backup(place, file, quiet)
    await restore(restored, file, KEEP, quiet)
    replaceLog(place, restored)
    expect(await count(place)).toBe(1)
    replaceLog(place, old)
    await expect(count(place)).rejects.toThrow('from before a restore')
    await expect(backup(place, file, quiet)).rejects.toThrow('from before a restore')
  })

  it('refuses a restore that lacks its latest changes', async () => {
    const [place, restored, file] = [await used(), newPlace(), newFile()]
    await backup(place, file, quiet)
    await withNode(place, (sessions) => sessions.create())
    await restore(restored, file, KEEP, quiet)
    replaceLog(place, restored)
    await expect(count(place)).rejects.toThrow('lacks changes that the folder has')
  })
})

describe('a folder that has not recorded its log', () => {
  async function unrecorded() {
    const place = await used()
    rmSync(join(place.dataDir, 'api', 'log.json'))
    return place
  }

  it('refuses another log, and then still takes its own', async () => {
    const [place, saved] = [await unrecorded(), newPlace()]
    cpSync(logOf(place), logOf(saved), { recursive: true })
    replaceLog(place, await used())
    await expect(count(place)).rejects.toThrow('has lost records that this folder holds')
    replaceLog(place, saved)
    expect(await count(place)).toBe(1)
  })

  it('follows a restore, with its history', async () => {
    const [place, restored, file] = [await unrecorded(), newPlace(), newFile()]
    await backup(place, file, quiet)
    await restore(restored, file, KEEP, quiet)
    replaceLog(place, restored)
    expect((await withNode(place, (sessions) => sessions.history())).events).toHaveLength(1)
  })
})

describe('a backup from tables', () => {
  const original = newPlace()
  let ids: Awaited<ReturnType<typeof eventfulLog>>
  let seen: Awaited<ReturnType<typeof observe>>
  const comparable = ({ history, ...sessions }: typeof seen) => ({
    ...sessions,
    history: history.map(({ cursor, eventId, ...event }) => JSON.stringify(event)).sort(),
  })

  beforeAll(async () => {
    ids = await eventfulLog(original)
    seen = await observe(original, ids)
    rmSync(logOf(original), { recursive: true })
  })

  function copyWithout(unwanted: RegExp) {
    const dataDir = tempFolder()
    cpSync(original.dataDir, dataDir, { recursive: true, filter: (path) => !unwanted.test(path) })
    return dataDir
  }

  async function recover(dataDirs: string[]) {
    const [place, file] = [newPlace(), newFile()]
    await backupFromTables(dataDirs, file, quiet)
    await restore(place, file, KEEP, quiet)
    expect((await verify(place, quiet)).flatMap(({ faults }) => faults)).toEqual([])
    return observe(place, ids)
  }

  it('has every session and the history, from one folder or from one of each share', async () => {
    expect(comparable(await recover([original.dataDir]))).toEqual(comparable(seen))
    const shares = [copyWithout(/api\/[a-z]+-0/), copyWithout(/api\/[a-z]+-1/)]
    expect(comparable(await recover(shares))).toEqual(comparable(seen))
  })

  it('has every session of a node that keeps no history', async () => {
    expect(await recover([copyWithout(/api\/audit/)])).toEqual({ ...seen, history: [] })
  })

  it('takes each partition from the folder that is furthest, so that a logout holds', async () => {
    const [place, stale, file] = [newPlace(), tempFolder(), newFile()]
    const { id } = await withNode(place, (sessions) => sessions.create())
    cpSync(place.dataDir, stale, { recursive: true })
    await withNode(place, (sessions) => sessions.invalidate(id))
    expect(await backupFromTables([stale], file, quiet)).toMatchObject({ sessions: 1 })
    expect(await backupFromTables([stale, place.dataDir], file, quiet)).toMatchObject({ sessions: 0 })
  })

  it('does not replace a folder that is further than those it was made from', async () => {
    const [place, stale, restored, file] = [await used(), tempFolder(), newPlace(), newFile()]
    cpSync(place.dataDir, stale, { recursive: true })
    await withNode(place, (sessions) => sessions.create())
    await backupFromTables([stale], file, quiet)
    await restore(restored, file, KEEP, quiet)
    replaceLog(place, restored)
    await expect(count(place)).rejects.toThrow('lacks changes that the folder has')
  })

  it('is refused for a missing partition, an empty folder, two logs, or a node that runs', async () => {
    const file = newFile()
    const attempt = (...dataDirs: string[]) => backupFromTables(dataDirs, file, quiet)
    const other = await used()
    await expect(attempt(copyWithout(/api\/[a-z]+-1/))).rejects.toThrow('no folder has partition 1')
    await expect(attempt(tempFolder())).rejects.toThrow('has no tables')
    await expect(attempt(original.dataDir, other.dataDir)).rejects.toThrow('different logs')
    await withNode(other, () => expect(attempt(other.dataDir)).rejects.toThrow('locked'))
    expect(readdirSync(join(file, '..'))).toEqual([])
  })
})
