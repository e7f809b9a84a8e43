import { randomUUID } from 'node:crypto'
import { decodeEntry, decodeRow, encodeRow, MANIFEST, wrap, type Manifest } from '#codec'
import { listSnapshots, readSnapshot, scan, upTo, writeSnapshot, type SessionLog } from '#projections'
import { snapshot, verify } from '../../apps/cli/src/tools/index.js'
import { stopAll } from '../support/processes.js'
import { eventfulLog, newPlace, quiet, trimNow, withNode, withSource } from './support.js'

afterAll(stopAll)

/** One partition with three sessions and a snapshot, then meddled with. Gives its report. */
async function verifiedAfter(meddle: (source: SessionLog, manifest: Manifest) => Promise<unknown>) {
  const place = newPlace({ partitions: 1 })
  await withNode(place, (sessions) => Promise.all(upTo(3).map((n) => sessions.create({ attributes: { n } }))))
  await snapshot(place, quiet)
  await withSource(place, async (source) => meddle(source, (await listSnapshots(source, 0))[0]!))
  return (await verify(place, quiet))[0]!
}

const withManifest = (change: Partial<Manifest>) => (source: SessionLog, manifest: Manifest) =>
  source.manifests.append(0, [{ key: null, value: MANIFEST.encode({ ...manifest, ...change }) }])

describe('snapshot', () => {
  it('writes what a new node starts from, and what verify finds again', async () => {
    const place = newPlace()
    await eventfulLog(place)
    const taken = await snapshot(place, quiet)
    const reports = await verify(place, quiet)
    expect(reports).toMatchObject(taken.map(({ offset }) => ({ until: offset, snapshots: 2, faults: [] })))
    expect(reports[0]!.sessions + reports[1]!.sessions).toBe(10)
    expect(reports[0]!.records.tombstone + reports[1]!.records.tombstone).toBeGreaterThanOrEqual(2)

    await trimNow(place)
    expect(await verify(place, quiet)).toMatchObject(
      reports.map(({ sessions }) => ({ sessions, records: { applied: 0 }, faults: [] })),
    )
  })

  it.each([
    [86_400, { n: '1' }],
    [600, {}],
  ])(
    'with a history of %d s gives an ended session the values %j, and verifies either way',
    async (historySeconds, values) => {
      const place = newPlace({ partitions: 1, historySeconds })
      await withNode(place, async (sessions) =>
        sessions.invalidate((await sessions.create({ attributes: { n: 1 } })).id),
      )
      await snapshot(place, quiet)
      const rows = await withSource(place, async (source) => {
        for await (const chunk of readSnapshot(source, 0, (await listSnapshots(source, 0))[0]!)) return chunk
      })
      expect(rows!.map((row) => Object.fromEntries(decodeRow(row).attributes))).toEqual([values])
      expect(await verify(place, quiet)).toMatchObject([{ snapshots: 1, faults: [] }])
    },
  )

  it('copes with partitions that hold nothing', async () => {
    const place = newPlace()
    await withNode(place, async () => {})
    expect(await snapshot(place, quiet)).toMatchObject([{ rows: 0 }, { rows: 0 }])
    expect(await verify(place, quiet)).toMatchObject(upTo(2).map(() => ({ snapshots: 1, faults: [] })))
  })

  it('stops at a record that it cannot read', async () => {
    const place = newPlace()
    await withSource(place, ({ events }) => events.append(0, [{ key: null, value: wrap(Buffer.of(0), 3) }]))
    await expect(snapshot(place, quiet)).rejects.toThrow(/cannot read partition 0: a record is in format 3/)
  })
})

describe('verify', () => {
  it('counts second copies and foreign records, which are no faults', async () => {
    const report = await verifiedAfter(async ({ events }) => {
      for await (const record of scan(events, 0))
        if (decodeEntry(record).kind === 'commit') await events.append(0, [record])
      await events.append(0, [{ key: null, value: Buffer.from('hello') }])
    })
    expect(report).toMatchObject({
      records: { applied: 3, skipped: 3, foreign: 1 },
      sessions: 3,
      snapshots: 1,
      faults: [],
    })
  })

  it.each([
    [{ snapshotId: randomUUID() }, 'it has 0 of its 1 chunks'],
    [{ digest: '0'.repeat(64) }, 'its rows do not match its digest'],
    [{ lastHash: '0'.repeat(32) }, 'the log has another record at offset'],
    [{ next: 1000 }, 'the log ends at offset'],
    [{ horizon: 1 }, 'its horizon is 1, and the log folds to -1'],
  ])('names the snapshot with %j', async (change, fault) => {
    const { faults } = await verifiedAfter(withManifest(change))
    expect(faults).toEqual([expect.stringMatching(new RegExp(`^the snapshot at offset \\d+, .*${fault}`))])
  })

  it('finds a snapshot that is whole, but not what the log folds to', async () => {
    const report = await verifiedAfter(async (source, manifest) => {
      async function* wrongRows() {
        for await (const rows of readSnapshot(source, 0, manifest))
          yield* rows.map((row) => encodeRow({ ...decodeRow(row), principal: 'nobody' }))
      }
      await writeSnapshot(source, 0, manifest, wrongRows())
    })
    expect(report).toMatchObject({ snapshots: 1, faults: [expect.stringContaining('that the log folds to')] })
  })

  it('names a trimmed log whose base is gone', async () => {
    const { faults } = await verifiedAfter(async (source, manifest) => {
      await source.events.trim(0, manifest.next - 1)
      await source.snapshots.trim(0, 1)
    })
    expect(faults).toEqual([
      expect.stringContaining('it has 0 of its 1 chunks'),
      expect.stringContaining('no snapshot of what came before verifies'),
    ])
  })

  it('names the offset of a record from the future, and goes on to the next partition', async () => {
    const place = newPlace()
    await withSource(place, async ({ events }) => {
      await events.append(0, [
        { key: null, value: null },
        { key: null, value: wrap(Buffer.of(0), 3) },
      ])
      await events.append(1, [{ key: null, value: null }])
    })
    expect(await verify(place, quiet)).toMatchObject([
      { faults: [expect.stringMatching(/offset 1 of partition 0 .* format 3/)] },
      { records: { foreign: 1 }, faults: [] },
    ])
  })
})
