import { mkdir, readdir, realpath } from 'node:fs/promises'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { ClassicLevel } from 'classic-level'
import { asError, closedError } from '../checks.js'
import { Compactor } from '../leveldb/compactor.js'
import { isDiskFull } from '../leveldb/disk-full.js'
import { LogMisconfigured } from '../log.js'
import { AcknowledgedCount } from './acknowledged-count.js'
import { FORMAT_KEY, FORMAT_VERSION, isIntact, PREFIX_BYTES, type KeyValue } from './format.js'

export interface Write {
  entries: KeyValue[]
  deletions?: Buffer[]
  /** Returns the entry that holds the partition's range. It is written once for all of a batch's writes. */
  summary?: () => KeyValue
  /** How many of the entries are records, and the bytes that they count towards the queue's limit. */
  records: number
  weight: number
  /** Called once, in write order: when the entries are durable, or with an error if they may not be. */
  done(error?: Error): void
}

export type Database = ClassicLevel<Buffer, Buffer>

/**
 * The real paths that this process has open. LevelDB's lock works only against other processes. Within a process it
 * misses another spelling of the path, and refusing a second open of the same spelling releases the lock.
 */
const inUse = new Set<string>()

/**
 * The LevelDB under the embedded log. Writes gather while the previous batch syncs, and share the next sync.
 *
 * Every write goes through that one queue, and none follows a failure until the database has been reopened. A failed
 * write can leave half a record in LevelDB's write-ahead log, and its recovery would drop what was written after that.
 */
export class LogStore {
  /** Absent for a database in memory. */
  readonly compactor?: Compactor
  /** Called when a write has found the disk full. Every use then fails until `reopen` has succeeded. */
  onFull?: (error: Error) => void
  queuedBytes = 0
  #queue: Write[] = []
  #flushing: Promise<void> | undefined
  /** Why the store cannot be used: `#stopped` is permanent, and `#full` lasts until the store is reopened. */
  #stopped: Error | undefined
  #full: Error | undefined

  private constructor(
    readonly db: Database,
    readonly folder: string,
    readonly acknowledged: Pick<AcknowledgedCount, 'count' | 'add' | 'close'> = new AcknowledgedCount(folder),
  ) {
    if (!db.supports.additionalMethods.compactRange) return
    this.compactor = new Compactor({
      database: db,
      deleteKeys: (keys) => this.delete(keys),
      prefixBytes: PREFIX_BYTES,
    })
  }

  /** A store on an open, empty in-memory database. Its data ends with the process, so it needs no crash recovery. */
  static inMemory(db: Database): LogStore {
    return new LogStore(db, 'memory', { count: 0, add: () => {}, close: () => {} })
  }

  static async open(folder: string): Promise<LogStore> {
    let db: Database | undefined
    let claimed = ''
    try {
      await mkdir(folder, { recursive: true, mode: 0o700 })
      const path = await realpath(folder)
      if (inUse.has(path)) throw locked(folder)
      inUse.add((claimed = path))
      // With `createIfMissing`, LevelDB treats a folder that has lost its CURRENT file as new, and deletes its data.
      const used = (await readdir(folder)).some((file) => /^\d+\.(ldb|sst|log)$/.test(file))
      db = new ClassicLevel(path, {
        keyEncoding: 'buffer',
        valueEncoding: 'buffer',
        createIfMissing: !used,
      })
      await db.open()
      await checkFormat(db, folder)
      return new LogStore(db, path)
    } catch (error) {
      await db?.close()
      inUse.delete(claimed)
      throw explain(asError(error), folder)
    }
  }

  /** Throws once the store is closed, and after a write has failed. */
  checkOpen(): void {
    const error = this.#stopped ?? this.#full
    if (error) throw error
  }

  /**
   * Reopens LevelDB, whose recovery decides whether the failed write is on disk, and runs `reload` before accepting
   * more writes. If this throws `LogMisconfigured`, the store has stopped permanently.
   */
  async reopen(reload: () => Promise<void>): Promise<void> {
    try {
      await this.#flushing
      await this.db.close()
      await this.db.open({ createIfMissing: false })
      await reload()
      this.#full = undefined
    } catch (thrown) {
      if (isDiskFull(thrown)) throw thrown
      throw (this.#stopped ??= explain(asError(thrown), this.folder))
    }
  }

  damaged(what: string): LogMisconfigured {
    return damaged(this.folder, what)
  }

  /** Turns LevelDB's corruption error into ours, and leaves any other error as it is. */
  explain(thrown: unknown): Error {
    const error = asError(thrown)
    if (this.#stopped) return this.#stopped
    return error.message.startsWith('Corruption') ? this.damaged(error.message) : (this.#full ?? error)
  }

  async get(key: Buffer, what: string): Promise<Buffer | undefined> {
    const value = await this.db.get(key).catch((error) => Promise.reject(this.explain(error)))
    if (value && !isIntact(key, value)) throw this.damaged(`${what} fails its checksum`)
    return value
  }

  async keys(range: { gte: Buffer; lt: Buffer }): Promise<Buffer[]> {
    this.checkOpen()
    return this.db
      .keys(range)
      .all()
      .catch((error) => Promise.reject(this.explain(error)))
  }

  /** Resolves once the writes that are queued now have succeeded or failed. */
  async settled(): Promise<void> {
    if (this.#flushing) await this.put([]).catch(() => {})
  }

  write(write: Write): void {
    this.checkOpen()
    this.#queue.push(write)
    this.queuedBytes += write.weight
    this.#flushing ??= this.#flush()
  }

  put(entries: KeyValue[], summary?: () => KeyValue): Promise<void> {
    return this.#change({ entries, summary })
  }

  delete(keys: Buffer[]): Promise<void> {
    return this.#change({ entries: [], deletions: keys })
  }

  async close(): Promise<void> {
    this.#stopped = closedError()
    this.compactor?.stop()
    await this.#flushing
    await this.db.close()
    this.acknowledged.close()
    inUse.delete(this.folder)
  }

  #change(change: Pick<Write, 'entries' | 'deletions' | 'summary'>): Promise<void> {
    return new Promise((resolve, reject) => {
      this.write({ ...change, records: 0, weight: 0, done: (error) => (error ? reject(error) : resolve()) })
    })
  }

  async #flush(): Promise<void> {
    while (this.#queue.length > 0) {
      await nextTurn()
      const writes = this.#queue
      this.#queue = []
      const error = this.#stopped ?? this.#full ?? (await this.#sync(writes))
      for (const write of writes) {
        this.queuedBytes -= write.weight
        write.done(error)
      }
    }
    this.#flushing = undefined
  }

  async #sync(writes: Write[]): Promise<Error | undefined> {
    try {
      const batch = this.db.batch()
      const summaries = new Set<() => KeyValue>()
      let records = 0
      for (const write of writes) {
        records += write.records
        for (const { key, value } of write.entries) batch.put(key, value)
        if (write.deletions) for (const key of write.deletions) batch.del(key)
        if (write.summary) summaries.add(write.summary)
      }
      for (const { key, value } of [...summaries].map((summary) => summary())) batch.put(key, value)
      await batch.write({ sync: true })
      if (records > 0) this.acknowledged.add(records)
      return undefined
    } catch (cause) {
      // Whether the batch is on disk is unknown until LevelDB recovers, so no later offset can be given out.
      const message = `Cannot write to the log in ${this.folder}: ${asError(cause).message}.`
      if (!isDiskFull(cause))
        return (this.#stopped ??= new LogMisconfigured(`${message} Mend the disk, then restart.`, { cause }))
      this.#full = new Error(`${message} Free some space.`, { cause })
      this.onFull?.(this.#full)
      return this.#full
    }
  }
}

async function checkFormat(db: Database, folder: string): Promise<void> {
  const version = (await db.get(FORMAT_KEY))?.toString()
  if (version === FORMAT_VERSION) return
  if (version !== undefined) {
    throw new LogMisconfigured(
      `The log in ${folder} has format ${JSON.stringify(version.slice(0, 20))}, and this release reads only format ${FORMAT_VERSION}. Run the release that wrote it, or a newer one.`,
    )
  }
  if ((await db.keys({ limit: 1 }).all()).length > 0) {
    throw damaged(folder, 'it has no format marker, so it may belong to another program')
  }
  await db.put(FORMAT_KEY, Buffer.from(FORMAT_VERSION), { sync: true })
}

function damaged(folder: string, what: string): LogMisconfigured {
  return new LogMisconfigured(
    `The log in ${folder} is damaged: ${what}. Restore it from a backup, or move the data folder away to start empty.`,
  )
}

function locked(folder: string): LogMisconfigured {
  return new LogMisconfigured(
    `The log in ${folder} is locked by another Sojourn. Stop that one or use another data folder. To run several nodes, use Kafka.`,
  )
}

function explain(error: Error, folder: string): Error {
  if (error instanceof LogMisconfigured) return error
  const cause = (error.cause ?? error) as NodeJS.ErrnoException
  if (cause.code === 'LEVEL_LOCKED') return locked(folder)
  if (cause.message.includes('create_if_missing')) return damaged(folder, 'its CURRENT file is missing')
  if (/^Corruption|MANIFEST.*No such file/.test(cause.message)) return damaged(folder, cause.message)
  const advice = isDiskFull(cause) ? 'Free some space.' : 'It must be a folder that this user can write to.'
  return new LogMisconfigured(`Cannot open the log in ${folder}: ${cause.message}. ${advice}`, { cause })
}
