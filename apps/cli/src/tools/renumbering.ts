import { barrierRecord, commitRecord, decodeCommit, decodeRow, encodeRow, tombstoneRecord } from '#codec'
import { randomToken } from '#contract'
import { applies, decide, stepOf } from '#domain'
import type { NewRecord } from '#log'
import {
  allRows,
  SessionCache,
  SessionTable,
  Store,
  writeSnapshot,
  type Disk,
  type Topics,
} from '#projections'
import type { BackupReader, KeptRecord } from './backup-file.js'
import { MEMORY_BYTES, ScratchTable } from './scratch-table.js'

const FOLDER = 'renumbering'
const ENDS_PER_APPEND = 2000

/**
 * Turns one partition of a backup into the records of a new log. Records refer to offsets, which differ in the new log,
 * so each record is folded as it is made. That gives the new offsets, and proves that every record applies.
 */
export class Renumbering {
  commits = 0

  private pending: NewRecord[] = []

  private constructor(
    readonly scratch: ScratchTable,
    private readonly partition: number,
    private readonly file: BackupReader,
    private readonly destination: Topics,
  ) {}

  static async over<T>(
    { partition, partitions, disk }: { partition: number; partitions: number; disk: Disk },
    file: BackupReader,
    destination: Topics,
    work: (renumbering: Renumbering) => Promise<T>,
  ): Promise<T> {
    const store = new Store(await disk.open(FOLDER), () => {})
    try {
      const table = new SessionTable(store, { cache: new SessionCache(MEMORY_BYTES), kind: 'following' })
      return await work(
        new Renumbering(new ScratchTable(table, partition, partitions), partition, file, destination),
      )
    } finally {
      await store.close()
      await disk.erase(FOLDER)
    }
  }

  /** Takes the partition's frames from the file. */
  async copy(onFrame: () => void): Promise<void> {
    const { file, scratch } = this
    const base = await file.accept('base')
    if (base) {
      // Two barriers, so that the first can be trimmed: a log that starts at offset 0 is folded without its snapshot.
      for (let count = 0; count < 2; count++) this.add(barrierRecord(randomToken(12), base.at))
      await this.send()
      const of = { ...scratch.table.position, at: base.at, chunksFrom: 0, manifestsFrom: 0 }
      await writeSnapshot(this.destination, this.partition, of, this.baseRows(onFrame))
    }
    for await (const { records } of file.all('records')) {
      for (const record of records) this.renumber(record)
      await this.send()
      onFrame()
    }
    const state = await file.expect('state')
    const { rows, digest } = await scratch.digest('portable')
    if (rows !== state.rows || digest !== state.digest)
      throw file.damaged(`partition ${this.partition} does not fold to the state that it had`)
    onFrame()
  }

  /**
   * Ends each session that has not ended. A session past its deadline expires, as it would have anyway. This is the
   * last step, so its commits are only checked with `applies`, and not folded.
   */
  async endSessions(now: number): Promise<void> {
    const { table } = this.scratch
    let offset = table.next
    for await (const sessions of allRows(table)) {
      for (const session of sessions.filter(({ ended }) => !ended)) {
        const expiry = decide.expire(session, now)
        const commit = {
          commitId: randomToken(12),
          application: session.application,
          seq: session.seq + 1,
          basis: offset,
          at: Math.max(now, session.committedAt),
          steps: [stepOf(expiry.length > 0 ? expiry : decide.invalidate('restored'))],
        }
        if (!applies(session, commit, { offset: offset++, horizon: table.horizon }))
          throw new Error(`the end of session ${session.handle} would not apply`)
        this.pending.push(commitRecord(session.handle, commit))
      }
      if (this.pending.length >= ENDS_PER_APPEND) await this.send()
    }
    await this.send()
  }

  private async *baseRows(onFrame: () => void): AsyncGenerator<Buffer> {
    const { table } = this.scratch
    for await (const frame of this.file.all('rows')) {
      const rows = frame.rows.map((row) => encodeRow({ ...decodeRow(row), offset: table.next - 1 }))
      await table.fill(rows)
      yield* rows
      onFrame()
    }
  }

  private renumber({ handle, commit: bytes }: KeptRecord): void {
    if (bytes === null) return this.add(tombstoneRecord(handle, this.scratch.table.peek(handle)?.offset ?? 0))
    const commit = decodeCommit(bytes)
    if (!commit) throw this.file.damaged(`partition ${this.partition} has a record that is no commit`)
    // The commit's own offset is used as its `basis`, since that is past any horizon.
    this.add(commitRecord(handle, { ...commit, basis: this.scratch.table.next }))
    this.commits++
  }

  private add(record: NewRecord): void {
    const outcome = this.scratch.fold({ ...record, offset: this.scratch.table.next })
    const counts =
      outcome.kind === 'tombstone' ? outcome.forgot : ['applied', 'barrier'].includes(outcome.kind)
    if (!counts) throw this.file.damaged(`partition ${this.partition} has a record that does not apply`)
    this.pending.push(record)
  }

  private async send(): Promise<void> {
    const { pending, scratch } = this
    this.pending = []
    if (pending.length > 0) await this.destination.events.append(this.partition, pending)
    await scratch.spill()
  }
}
