import { cpSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { commitRecord, decodeEntry, tombstoneRecord } from '#codec'
import { scan, upTo } from '#projections'
import { BackupReader, BackupWriter, type Frames } from '../../apps/cli/src/tools/backup-file.js'
import { backup, restore, verify } from '../../apps/cli/src/tools/index.js'
import { eventually, stopAll, tempFolder } from '../support/processes.js'
import {
  eventfulLog,
  KEYS,
  newPlace,
  observe,
  quiet,
  replayed,
  trimNow,
  withNode,
  withSource,
} from './support.js'

const newFile = () => join(tempFolder(), 'sessions.backup')
const KEEP = { keepSessions: true }

const original = newPlace()
const file = newFile()
let ids: Awaited<ReturnType<typeof eventfulLog>>
let seen: Awaited<ReturnType<typeof observe>>

beforeAll(async () => {
  ids = await eventfulLog(original)
  seen = await observe(original, ids)
  await backup(original, file, quiet)
})
afterAll(stopAll)

describe('backup', () => {
  it('writes one private file, with no id and no value in the clear', () => {
    expect(readdirSync(join(file, '..'))).toEqual(['sessions.backup'])
    expect(statSync(file).mode & 0o777).toBe(0o600)
    expect(readFileSync(file, 'latin1')).toContain('user-1')
    expect(readFileSync(file, 'latin1')).not.toMatch(/hush-|early-|late-/)
  })

  it('leaves out the content of sessions that had ended before the log begins', async () => {
    const [place, path] = [newPlace(), newFile()]
    await withNode(place, async (sessions) => {
      await sessions.create({ principal: 'still here' })
      await sessions.invalidate((await sessions.create({ principal: 'long gone' })).id)
    })
    await trimNow(place)
    await backup(place, path, quiet)
    expect(readFileSync(path, 'latin1').match(/still here|long gone/g)).toEqual(['still here'])
    const copy = newPlace()
    await restore(copy, path, KEEP, quiet)
    for (const each of [place, copy])
      expect((await verify(each, quiet)).flatMap(({ faults }) => faults)).toEqual([])
  })

  it('replaces an older backup, and no other file', async () => {
    const [older, other] = [newFile(), newFile()]
    writeFileSync(older, 'sojourn-backup 1\n')
    writeFileSync(other, 'dataDir: here')
    const { bytes, sessions } = await backup(original, older, quiet)
    expect([statSync(older).size, sessions]).toEqual([bytes, 10])
    await expect(backup(original, other, quiet)).rejects.toThrow('exists and is not a Sojourn backup')
    expect(readFileSync(other, 'utf8')).toBe('dataDir: here')
  })

  it('leaves the older backup whole when it fails', async () => {
    const older = newFile()
    writeFileSync(older, readFileSync(file))
    const failing = (_stage: string, done: number) => {
      if (done > 0) throw new Error('interrupted')
    }
    await expect(backup(original, older, { ...quiet, progress: failing })).rejects.toThrow('interrupted')
    expect(readdirSync(join(older, '..'))).toEqual(['sessions.backup'])
    expect(readFileSync(older).equals(readFileSync(file))).toBe(true)
  })

  it('leaves out losers, second copies, stale tombstones and foreign records', async () => {
    const [place, copy, path] = [newPlace({ partitions: 1 }), newPlace(), newFile()]
    await withNode(place, async (sessions) =>
      sessions.update((await sessions.create()).id, { set: { a: 1 } }),
    )
    await withSource(place, async ({ events }) => {
      for await (const record of scan(events, 0)) {
        const entry = decodeEntry(record)
        if (entry.kind !== 'commit') continue
        const loser = commitRecord(entry.handle, { ...entry.commit, commitId: 'loser' })
        await events.append(0, [
          record,
          loser,
          tombstoneRecord(entry.handle, 0),
          { key: null, value: Buffer.of(1) },
        ])
      }
    })
    await backup(place, path, quiet)
    await restore(copy, path, KEEP, quiet)
    expect(await verify(copy, quiet)).toMatchObject([{ until: 2, records: { applied: 2 }, faults: [] }])
    expect(await replayed(copy)).toEqual(await replayed(place))
  })
})

describe('restore', () => {
  it('keeps every session, its history and the partition count, with no keys', async () => {
    const copy = newPlace({ partitions: 5 })
    expect(await restore(copy, file, KEEP, quiet)).toMatchObject({ partitions: 2, sessions: 10, ended: 0 })
    expect(seen.live).not.toContain(null)
    expect(seen.dead).toEqual(ids.dead.map(() => null))
    expect(seen.history).toContainEqual(expect.objectContaining({ value: 'changed', previous: 'hush-0' }))
    expect(await observe(copy, ids)).toEqual(seen)
    expect(await verify(copy, quiet)).toMatchObject(
      upTo(2).map(() => ({ from: 2, snapshots: 1, faults: [] })),
    )
  })

  it('gives a log that goes on: it writes, remembers ends and commands, and forgets', async () => {
    const copy = newPlace(KEYS)
    await restore(copy, file, KEEP, quiet)
    await withNode(copy, async (sessions) => {
      const repeat = await sessions.update('early-3', { increment: { visits: 1 } }, { commandId: 'visit-3' })
      expect(repeat).toMatchObject({ replayed: true, attributes: { visits: 1 } })
      expect((await sessions.update('early-3', { increment: { visits: 1 } })).attributes.visits).toBe(2)
      await expect(sessions.create({ id: 'remembered' })).rejects.toMatchObject({ code: 'SESSION_EXISTS' })
    })
    await withNode({ ...copy, tombstoneAfterSeconds: 0 }, async (sessions) => {
      expect(await eventually(() => sessions.create({ id: 'remembered' }))).toMatchObject({ version: 1 })
    })
  })

  it("ends the sessions unless told to keep them, also for a node that has the old log's tables", async () => {
    const copy = newPlace()
    cpSync(join(original.dataDir, 'api'), join(copy.dataDir, 'api'), { recursive: true })
    expect(await restore(copy, file, {}, quiet)).toMatchObject({ sessions: 10, ended: 10 })
    const { live, history } = await observe(copy, ids)
    expect(live).toEqual(ids.live.map(() => null))
    expect(history.slice(0, seen.history.length)).toEqual(seen.history)
    const ends = history.slice(seen.history.length).map(({ handle, type, reason }) => [handle, type, reason])
    expect(ends.sort()).toEqual(
      seen.live.map((session) => [session!.handle, 'invalidated', 'restored']).sort(),
    )
  })

  it('lets a session that has run out since the backup expire', async () => {
    const [place, copy, path] = [newPlace(), newPlace(), newFile()]
    const { expiresAt } = await withNode(place, (sessions) => sessions.create({ maxLifetimeSeconds: 0.5 }))
    await backup(place, path, quiet)
    await sleep(Date.parse(expiresAt!) - Date.now() + 10)
    await restore(copy, path, {}, quiet)
    expect((await replayed(copy)).at(-1)).toMatchObject({ type: 'expired', reason: 'lifetime' })
  })

  it('refuses a log that is not empty, and leaves it alone', async () => {
    await expect(restore(original, file, KEEP, quiet)).rejects.toThrow('is not empty')
    expect(await observe(original, ids)).toEqual(seen)
  })

  it.each(['writing the log', 'reading it back'])(
    'is never served if it is cut short while %s',
    async (when) => {
      const copy = newPlace()
      const progress = (stage: string) => {
        if (stage === when) throw new Error('interrupted')
      }
      await expect(restore(copy, file, {}, { ...quiet, progress })).rejects.toThrow(
        'did not finish: interrupted',
      )
      await expect(withNode(copy, async () => {})).rejects.toThrow('a restore is running or was cut short')
      await expect(verify(copy, quiet)).rejects.toThrow('a restore is running or was cut short')
      await expect(restore(copy, file, {}, quiet)).rejects.toThrow('is not empty')
    },
  )
})

describe('a bad backup', () => {
  async function refusal(bytes: Buffer | string) {
    const [path, place] = [newFile(), newPlace()]
    writeFileSync(path, bytes)
    const error = await restore(place, path, KEEP, quiet).catch((thrown) => thrown)
    expect([error.name, existsSync(join(place.dataDir, 'log'))]).toEqual(['ToolError', false])
    return error.message
  }

  /** The offsets at which frames start, and the file's length. */
  function borders(bytes: Buffer) {
    const found = [bytes.indexOf('\n') + 1]
    while (found.at(-1)! < bytes.length) found.push(found.at(-1)! + 40 + bytes.readUInt32BE(found.at(-1)))
    return found
  }

  it('is named as empty, foreign or from the future', async () => {
    expect(await refusal('')).toMatch(/is empty$/)
    expect(await refusal('{"sessions":[]}')).toMatch(/is not a Sojourn backup$/)
    expect(await refusal('sojourn-backup 3\nwho knows')).toMatch(/in format 3, .* upgrade it$/)
    await expect(restore(newPlace(), tempFolder(), KEEP, quiet)).rejects.toThrow('is not a regular file')
  })

  it('is refused when it is cut off, between frames or inside one', async () => {
    const bytes = readFileSync(file)
    for (const length of [...borders(bytes).slice(0, -1), 20, bytes.length >> 1, bytes.length - 1])
      expect(await refusal(bytes.subarray(0, length))).toContain(`is cut off after ${length} bytes`)
  })

  it('is refused with a bit flipped in any part of any frame', async () => {
    const bytes = readFileSync(file)
    for (const position of borders(bytes)
      .slice(0, -1)
      .flatMap((start) => [start + 2, start + 9, start + 40])) {
      const flipped = Buffer.from(bytes)
      flipped[position]! ^= 4
      expect(await refusal(flipped)).toMatch(/is damaged: the frame at byte \d+ /)
    }
  })

  it('is refused with a frame dropped, or with bytes added', async () => {
    const bytes = readFileSync(file)
    const [, , from, to] = borders(bytes)
    expect(await refusal(Buffer.concat([bytes.subarray(0, from), bytes.subarray(to)]))).toContain(
      'fails its checksum',
    )
    expect(await refusal(Buffer.concat([bytes, Buffer.from('more')]))).toContain('4 bytes follow its end')
  })

  it.each([
    ['a record that does not apply', ({ records }: Frames['records']) => records.concat(records)],
    ['does not fold to the state that it had', () => []],
  ])('is refused with sound checksums if it has %s', async (fault, change) => {
    const path = newFile()
    const output = await open(path, 'w')
    const writer = new BackupWriter(output)
    await BackupReader.over(file, async (reader) => {
      await writer.write('head', { ...(await reader.expect('head')) })
      await writer.write('base', await reader.expect('base'))
      await writer.write('rows', await reader.expect('rows'))
      await writer.write('records', { records: change(await reader.expect('records')) })
      await writer.write('state', await reader.expect('state'))
    })
    await output.close()
    expect(await refusal(readFileSync(path))).toContain(fault)
  })
})
