// Writes test/fixtures/format-1 with the built code. Those bytes stand for what users have stored, so writing
// them again is right only before the format is released, and takes --force.
import { cpSync, existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { syncBuiltinESMExports } from 'node:module'
import os from 'node:os'
import { basename, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import * as codec from '#codec'
import { openNode } from '#in-process'
import { Digest, listSnapshots, trimTo, upTo } from '#projections'
import { parseSettings } from '#settings'
import { openSource } from '#startup'
import { backup, snapshot } from '../dist/apps/cli/src/tools/index.js'
import { Cursors } from '../dist/libs/engine/src/operations/cursor.js'
import * as samples from '../test/formats/samples.js'

const target = fileURLToPath(new URL('../test/fixtures/format-1', import.meta.url))
if (existsSync(target) && !process.argv.includes('--force')) {
  console.error(`${target} exists. A released format's bytes must stay; before a release, pass --force.`)
  process.exit(1)
}

// A node announces its host in the log.
os.hostname = () => 'fixture'
syncBuiltinESMExports()

const logger = { debug() {}, info() {}, warn() {}, error() {} }
const surroundings = { logger, progress() {} }
const hex = (bytes) => bytes && bytes.toString('hex')

function records() {
  const { HANDLE, COMMIT, ROW, VALUE, KEY, OTHERS, CURSOR_PARTS } = samples
  const stored = (record) => ({
    ...record,
    key: hex(record.key),
    value: hex(record.value),
    hash: codec.hashOf(record),
  })
  const sealed = (...interceptors) => {
    const value = new codec.InterceptorStack(interceptors).seal(HANDLE, 'attribute', 'cart', VALUE)
    return typeof value === 'string' ? value : { ...value, data: hex(value.data) }
  }
  const digest = new Digest()
  for (const row of [ROW, { ...ROW, ended: true }]) digest.add(codec.encodeRow(row))
  return {
    commit: stored(codec.commitRecord(HANDLE, COMMIT)),
    barrier: stored(codec.barrierRecord('b4rr13r', COMMIT.at)),
    tombstone: stored(codec.tombstoneRecord(HANDLE, 5_000_000_002)),
    values: {
      plain: sealed(),
      compressed: sealed(codec.compression(0)),
      encrypted: sealed(codec.encryption([KEY])),
      both: sealed(codec.compression(0), codec.encryption([KEY])),
    },
    row: hex(codec.encodeRow(ROW)),
    digest: digest.digest,
    ...Object.fromEntries(
      Object.entries(OTHERS).map(([name, value]) => [name, hex(codec[name].encode(value))]),
    ),
    cursor: new Cursors('l0g', 'shop', 'history').write(CURSOR_PARTS),
  }
}

/** A trimmed log with a base, a renewed id, an end, a tombstone and a second life. Gives what a node tells of it. */
async function live(settings) {
  let sessions = await openNode(settings)
  await sessions.create({
    id: 'first',
    principal: 'ada',
    attributes: { cart: JSON.parse(samples.VALUE), n: 1 },
  })
  await sessions.invalidate((await sessions.create({ id: 'twice' })).id)
  await sessions.close()

  await snapshot(settings, surroundings)
  const source = await openSource(settings, logger)
  for (const partition of upTo(source.partitions))
    await trimTo(source, partition, (await listSnapshots(source, partition))[0])
  await source.log.close()

  sessions = await openNode({ ...settings, tombstoneAfterSeconds: 0 })
  const stream = sessions.events()
  await stream.ready
  await sessions.update('first', { increment: { n: 1 }, notes: { device: 'phone' } })
  const { id } = await sessions.renewId('first', { secret: samples.SECRET })
  do await sleep(100)
  while (!(await sessions.create({ id: 'twice', principal: 'grace' }).catch(() => {})))
  await sessions.invalidate('twice')
  const told = {
    session: await sessions.get(id),
    history: (await sessions.history()).events,
    historyCursor: (await sessions.history({ limit: 1 })).next,
    eventsCursor: (await stream[Symbol.asyncIterator]().next()).value.cursor,
  }
  await sessions.close()
  return told
}

const dataDir = mkdtempSync(join(os.tmpdir(), 'sojourn-fixtures-'))
try {
  const settings = parseSettings({ ...samples.SETTINGS, dataDir })
  const files = { 'records.json': records(), 'told.json': await live(settings) }
  rmSync(target, { recursive: true, force: true })
  mkdirSync(target, { recursive: true })
  await backup(settings, join(target, 'sessions.backup'), surroundings)
  // LevelDB's diary names the folder that it was in.
  const filter = (path) => !/^(LOCK|LOG(\.old)?)$/.test(basename(path))
  cpSync(join(dataDir, 'log'), join(target, 'data', 'log'), { recursive: true, filter })
  for (const [name, content] of Object.entries(files))
    writeFileSync(join(target, name), `${JSON.stringify(content, null, 2)}\n`)
  writeFileSync(join(target, '.gitattributes'), '* binary\n*.json diff\n')
} finally {
  rmSync(dataDir, { recursive: true, force: true })
}
