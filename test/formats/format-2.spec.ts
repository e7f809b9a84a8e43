// A failure here means that users' stored data would no longer be read. Mend the code, not the fixtures.
import { cpSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { decodeEntry } from '#codec'
import type { Sessions } from '#contract'
import { holderOf } from '#projections'
import { restore, verify } from '../../apps/cli/src/tools/index.js'
import { stopAll } from '../support/processes.js'
import { newPlace, quiet, withNode } from '../tools/support.js'

const folder = fileURLToPath(new URL('../fixtures/format-2', import.meta.url))
const told = JSON.parse(readFileSync(join(folder, 'told.json'), 'utf8'))

afterAll(stopAll)

async function expectWhole(sessions: Sessions) {
  for (const [id, session] of Object.entries(told.sessions))
    expect({ session: await sessions.get(id) }).toMatchObject({ session })
  expect(await sessions.devices('live')).toMatchObject(told.devices)
  expect((await sessions.history()).events).toMatchObject(told.history)
}

it('an embedded log with a snapshot is served whole, and verifies', async () => {
  const place = newPlace(told.settings)
  cpSync(join(folder, 'data'), place.dataDir, { recursive: true })
  await withNode(place, expectWhole)
  expect((await verify(place, quiet)).flatMap(({ faults }) => faults)).toEqual([])
})

it('a backup is restored whole', async () => {
  const place = newPlace(told.settings)
  await restore(place, join(folder, 'sessions.backup'), { keepSessions: true }, quiet)
  await withNode(place, expectWhole)
})

it('a lease record is read', () => {
  const entry = decodeEntry({ key: null, value: Buffer.from(told.lease, 'hex') })
  expect(entry).toEqual({ kind: 'barrier', commitId: 'the-holder-10', leaseMs: 2000, basis: 5_000_000_001 })
  expect(holderOf(entry.commitId)).toBe('the-holder-1')
})
