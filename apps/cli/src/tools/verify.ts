import { messageOf } from '#async'
import { decodeRow, encodeRow, type Manifest } from '#codec'
import type { Session } from '#domain'
import { iso } from '#engine'
import {
  allRows,
  Digest,
  listSnapshots,
  maskBase,
  readSnapshot,
  SnapshotInvalid,
  upTo,
  verifySnapshot,
  type Outcome,
  type SessionLog,
} from '#projections'
import type { Settings } from '#settings'
import { withExistingLog } from './existing-log.js'
import { Extent } from './extent.js'
import { Pass } from './pass.js'
import type { ToolContext, Surroundings } from './tool.js'

export interface PartitionReport {
  partition: number
  /** The offsets that were folded. */
  from: number
  until: number
  /** How many records had each kind of outcome in the fold. */
  records: Record<Outcome['kind'], number>
  /** How many sessions had not ended at offset `until`. */
  sessions: number
  /** How many snapshots passed every check. */
  snapshots: number
  faults: string[]
}

/** Folds every partition from its base, and checks each snapshot on the way. A fault stops only its own partition. */
export function verify(settings: Settings, surroundings: Surroundings): Promise<PartitionReport[]> {
  return withExistingLog(settings, surroundings, async (reading) => {
    const extent = await Extent.of(reading, 'verifying')
    const reports: PartitionReport[] = []
    for (const partition of upTo(reading.source.partitions)) {
      const { start } = extent.range(partition)
      const records = { applied: 0, skipped: 0, barrier: 0, tombstone: 0, erasure: 0, foreign: 0 }
      const report: PartitionReport = {
        partition,
        from: start,
        until: start,
        records,
        sessions: 0,
        snapshots: 0,
        faults: [],
      }
      await check(report, reading, extent).catch((error: unknown) => report.faults.push(messageOf(error)))
      reports.push(report)
    }
    return reports
  })
}

async function check(report: PartitionReport, reading: ToolContext, extent: Extent): Promise<void> {
  const { partition } = report
  const blame = ({ next, at }: Manifest, fault: string): number =>
    report.faults.push(`the snapshot at offset ${next}, of ${iso(at)}, does not verify: ${fault}`)
  const whole = await wholeSnapshots(reading.source, partition, blame)

  // Snapshots are taken from `serving` tables, whose rows include command ids, so fold the same kind of table.
  await Pass.over(partition, { ...reading, kind: 'serving', extent }, async (pass) => {
    const foldUntil = async (end: number): Promise<void> => {
      for await (const { kind } of pass.until(end)) {
        report.records[kind]++
        report.until = pass.next
      }
    }
    report.from = report.until = pass.next
    for (const manifest of whole.filter(({ next }) => next >= report.from)) {
      await foldUntil(manifest.next)
      const fault = await difference(pass, manifest)
      if (fault) blame(manifest, fault)
      else report.snapshots++
    }
    await foldUntil(extent.range(partition).end)
    report.sessions = pass.scratch.sessions
  })
}

/** The snapshots that verify against their own checksums and against the log, in order of offset. */
async function wholeSnapshots(
  source: SessionLog,
  partition: number,
  blame: (manifest: Manifest, fault: string) => void,
): Promise<Manifest[]> {
  const whole: Manifest[] = []
  for (const manifest of await listSnapshots(source, partition)) {
    try {
      await verifySnapshot(source, partition, manifest)
      whole.push(manifest)
    } catch (error) {
      // Not a fault if the log has been trimmed past this snapshot, perhaps just now: it is about to be removed.
      const { start } = await source.events.range(partition)
      if (start > 0 && manifest.next <= start) continue
      if (!(error instanceof SnapshotInvalid)) throw error
      blame(manifest, error.message)
    }
  }
  return whole
}

async function difference(pass: Pass, manifest: Manifest): Promise<string | undefined> {
  const { scratch } = pass
  const digest = await scratch.digest('exact')
  if (!digest.matches(manifest) && !(await differOnlyInDroppedValues(pass, manifest)))
    return `its ${manifest.rows} rows are not the ${digest.rows} that the log folds to`
  const field = (['horizon', 'logBytes'] as const).find((name) => scratch.table[name] !== manifest[name])
  return field && `its ${field} is ${manifest[field]}, and the log folds to ${scratch.table[field]}`
}

/**
 * Compares the rows without the values of ended and erased sessions. A snapshot may have or lack those: for ended
 * sessions it depends on the writer's settings, and for erased sessions on when the snapshot was written.
 */
async function differOnlyInDroppedValues(pass: Pass, manifest: Manifest): Promise<boolean> {
  const comparable = (session: Session): Buffer => encodeRow(maskBase(pass.erasures, session))
  const [stored, folded] = [new Digest(), new Digest()]
  for await (const rows of readSnapshot(pass.options.source, pass.partition, manifest))
    for (const row of rows) stored.add(comparable(decodeRow(row)))
  for await (const sessions of allRows(pass.scratch.table))
    for (const session of sessions) folded.add(comparable(session))
  return stored.rows === folded.rows && stored.digest === folded.digest
}
