// Turns one partition's tables back into the frames of a backup.
import { inBatches } from '#async'
import { commitRecord, decodeRow, encodeRow, partitionOf, tombstoneRecord } from '#codec'
import { randomToken } from '#contract'
import { decide, stepOf, type Commit, type Session } from '#domain'
import {
  allRows,
  BASES,
  ROWS,
  SessionCache,
  sessionsIn,
  SessionTable,
  withoutEndedValues,
  withStore,
  type AuditStore,
  type Disk,
  type Store,
} from '#projections'
import type { BackupWriter, KeptRecord } from './backup-file.js'
import { FRAME_BYTES, writeRecords, type Copied } from './backup-writing.js'
import { MEMORY_BYTES, ScratchTable } from './scratch-table.js'
import { ToolError } from './tool.js'

interface Job {
  partition: number
  partitions: number
  /** For a temporary table. */
  disk: Disk
  writer: BackupWriter
}

/** A table of sessions, which has folded the offsets below `next`. */
interface Rows {
  rows: Store
  next: number
}

const SCRATCH = 'copy'

/**
 * The audit trail's bases become the base, and its commits the records. A session that the trail cannot bring up to
 * date goes into the base as the table has it, without history.
 */
export async function copyTables(job: Job, sessions: Rows, trail?: AuditStore): Promise<Copied> {
  const copied = await withStore(job.disk, SCRATCH, (store) => {
    const table = new SessionTable(store, { cache: new SessionCache(MEMORY_BYTES), kind: 'following' })
    return new TableCopy(job, sessions, trail, new ScratchTable(table, job.partition, job.partitions)).run()
  })
  await job.disk.erase(SCRATCH)
  return copied
}

class TableCopy {
  /** The trail holds the commits from `from` up to `until`. */
  private readonly from: number
  private readonly until: number

  constructor(
    private readonly job: Job,
    private readonly sessions: Rows,
    private readonly trail: AuditStore | undefined,
    private readonly scratch: ScratchTable,
  ) {
    this.from = trail?.retained.offset ?? 0
    this.until = trail?.position.next ?? 0
  }

  async run(): Promise<Copied> {
    const { scratch, trail } = this
    const { writer } = this.job
    // An ended row has the offset of its end, which a tombstone names and the fold's horizon must stay below.
    scratch.table.next = 1
    let hasBase = false
    for await (const rows of inBatches(this.baseRows(), FRAME_BYTES, (row) => row.length)) {
      if (!hasBase) await writer.write('base', { at: trail ? trail.retained.at : Date.now() })
      hasBase = true
      await scratch.table.fill(rows)
      await writer.write('rows', { rows })
    }
    return writeRecords(writer, this.records(), scratch)
  }

  private async *baseRows(): AsyncGenerator<Buffer> {
    const { job, sessions, trail } = this
    const rowOf = (session: Session): Buffer => encodeRow({ ...withoutEndedValues(session), offset: 0 })
    for await (const session of sessionsIn(sessions.rows)) {
      if (partitionOf(session.handle, job.partitions) !== job.partition)
        throw new ToolError('the folders lack the last partitions: add that of a node with each share')
      if (!this.isInTrail(session)) yield rowOf(session)
    }
    if (!trail) return
    for await (const base of sessionsIn(trail.store, BASES))
      if (this.isInTrail(this.latest(base.handle))) yield rowOf(base)
  }

  private async *records(): AsyncGenerator<KeptRecord> {
    const { scratch, trail, until } = this
    for (let offset = this.from; trail && offset < until; await scratch.spill()) {
      const { entries, next } = await trail.read(offset, until)
      for (const { handle, commit } of entries)
        if (this.isInTrail(this.latest(handle))) yield* this.add(handle, commit)
      offset = next
    }
    if (until >= this.sessions.next) return
    // A session that has ended and been forgotten since the trail's last commit must not come back.
    for await (const page of allRows(scratch.table)) {
      for (const { handle, application, seq, committedAt: at, ended } of page) {
        if (ended || this.latest(handle)) continue
        const steps = [stepOf(decide.invalidate('restored'))]
        yield* this.add(handle, { commitId: randomToken(12), application, seq: seq + 1, basis: 0, at, steps })
      }
    }
  }

  /** A trail has no tombstones, so one is made wherever an id was used again. */
  private *add(handle: string, commit: Commit): Generator<KeptRecord> {
    const { scratch } = this
    const { table } = scratch
    const earlier = commit.seq === 1 && table.peek(handle)
    if (earlier) {
      scratch.fold({ ...tombstoneRecord(handle, earlier.offset), offset: table.next })
      yield { handle, commit: null }
    }
    const record = commitRecord(handle, { ...commit, basis: table.next })
    if (scratch.fold({ ...record, offset: table.next }).kind !== 'applied')
      throw new ToolError(
        `the audit trail of partition ${this.job.partition} is damaged at session ${handle}`,
      )
    yield { handle, commit: record.value }
  }

  private latest(handle: string): Session | undefined {
    const row = this.sessions.rows.get(ROWS + handle)
    return row && decodeRow(row)
  }

  /** Whether the trail leads up to this row of the table. It keeps no base of a session that ended before it starts. */
  private isInTrail(row: Session | undefined): boolean {
    if (!row) return true
    return row.offset < this.until && !(row.ended && row.offset < this.from)
  }
}
