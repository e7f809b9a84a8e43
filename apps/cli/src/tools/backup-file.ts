/**
 * The backup file. THIS FORMAT IS PERMANENT: a change takes a new number, and the code that reads earlier ones
 * stays. Format 2 begins with a frame that holds an `origin.v2`. Otherwise both formats have the same frames, around
 * the records and rows of their own format.
 *
 *     "sojourn-backup 2\n"
 *     frames:  length u32 | the length with its bits flipped, u32 | a `backup.v1.avsc` | checksum (32)
 *
 * Numbers are big-endian. A checksum is the SHA-256 of the checksum before it (the first line, for the first
 * frame) and of its frame's Avro bytes, so a frame that is dropped, repeated or moved is found too.
 */
import { createHash } from 'node:crypto'
import { open, stat, type FileHandle } from 'node:fs/promises'
import { Schema, type Origin } from '#codec'
import { ToolError } from './tool.js'

export interface KeptRecord {
  handle: string
  /** Null for a tombstone. */
  commit: Buffer | null
}

/** Each field is explained in the schema. */
export interface Frames {
  head: { partitions: number; createdAt: number; takenAt: number }
  base: { at: number }
  rows: { rows: Buffer[] }
  records: { records: KeptRecord[] }
  state: { rows: number; digest: string }
}

interface Tagged {
  type: keyof Frames
}

const FORMAT = 2
const firstLineOf = (format: number): Buffer => Buffer.from(`sojourn-backup ${format}\n`)
const FIRST_LINE = firstLineOf(FORMAT)
const ANY_FIRST_LINE = /^sojourn-backup (\d{1,9})\n/
const LENGTH_BYTES = 8
const CHECKSUM_BYTES = 32
const MAX_FRAME_BYTES = 4 * 1024 * 1024

const frames = new Schema<{ content: Tagged }>('backup.v1')
const origins = new Schema<Origin>('origin.v2')
export const UNKNOWN_ORIGIN: Origin = { logId: '', generation: 0, next: [] }

const chain = (previous: Buffer, body: Buffer): Buffer =>
  createHash('sha256').update(previous).update(body).digest()

export class BackupWriter {
  bytes = 0

  private checksum: Buffer = FIRST_LINE

  constructor(
    private readonly file: FileHandle,
    private readonly origin: Origin = UNKNOWN_ORIGIN,
  ) {}

  async write<K extends keyof Frames>(kind: K, frame: Frames[K]): Promise<void> {
    if (this.bytes === 0) await this.append(origins.encode(this.origin))
    await this.append(frames.encode({ content: { ...frame, type: kind } }))
  }

  private async append(body: Buffer): Promise<void> {
    const length = Buffer.alloc(LENGTH_BYTES)
    length.writeInt32BE(body.length)
    length.writeInt32BE(~body.length, 4)
    this.checksum = chain(this.checksum, body)
    const bytes = Buffer.concat([...(this.bytes === 0 ? [FIRST_LINE] : []), length, body, this.checksum])
    await this.file.writeFile(bytes)
    this.bytes += bytes.length
  }
}

/** Reads a backup file, and verifies each frame's checksum before returning the frame. */
export class BackupReader {
  position = FIRST_LINE.length
  origin: Origin = UNKNOWN_ORIGIN

  private ahead?: Tagged

  private constructor(
    private readonly path: string,
    private readonly file: FileHandle,
    readonly size: number,
    private checksum: Buffer,
  ) {}

  static async over<T>(path: string, work: (reader: BackupReader) => Promise<T>): Promise<T> {
    const stats = await stat(path)
    if (!stats.isFile()) throw new ToolError(`${path} is not a regular file`)
    const format = await formatOf(path)
    if (format === undefined)
      throw new ToolError(`${path} is ${stats.size === 0 ? 'empty' : 'not a Sojourn backup'}`)
    if (format > FORMAT) {
      throw new ToolError(
        `${path} is a backup in format ${format}, and this version of Sojourn reads formats up to ${FORMAT}: upgrade it`,
      )
    }
    const file = await open(path)
    try {
      const reader = new BackupReader(path, file, stats.size, firstLineOf(format))
      if (format > 1) reader.origin = origins.decode(await reader.next())
      return await work(reader)
    } finally {
      await file.close()
    }
  }

  /** Takes the next frame if it is of this kind. */
  async accept<K extends keyof Frames>(kind: K): Promise<Frames[K] | undefined> {
    const frame = (this.ahead ??= frames.decode(await this.next()).content)
    if (frame.type !== kind) return undefined
    this.ahead = undefined
    return frame as Tagged & Frames[K]
  }

  async expect<K extends keyof Frames>(kind: K): Promise<Frames[K]> {
    const frame = await this.accept(kind)
    if (!frame) throw this.damaged(`a "${kind}" frame is missing`)
    return frame
  }

  async *all<K extends keyof Frames>(kind: K): AsyncGenerator<Frames[K]> {
    for (let frame; (frame = await this.accept(kind));) yield frame
  }

  expectEnd(): void {
    if (this.position < this.size) throw this.damaged(`${this.size - this.position} bytes follow its end`)
  }

  damaged(why: string): ToolError {
    return new ToolError(`the backup ${this.path} is damaged: ${why}`)
  }

  private async next(): Promise<Buffer> {
    const frame = `the frame at byte ${this.position}`
    const lengths = await this.read(LENGTH_BYTES)
    const length = lengths.readUInt32BE()
    if (length > MAX_FRAME_BYTES || ~length !== lengths.readInt32BE(4))
      throw this.damaged(`${frame} has no valid length`)
    const rest = await this.read(length + CHECKSUM_BYTES)
    const body = rest.subarray(0, length)
    this.checksum = chain(this.checksum, body)
    if (!this.checksum.equals(rest.subarray(length))) throw this.damaged(`${frame} fails its checksum`)
    return body
  }

  private async read(length: number): Promise<Buffer> {
    const bytes = Buffer.allocUnsafe(length)
    for (let filled = 0; filled < length;) {
      const { bytesRead } = await this.file.read(bytes, filled, length - filled, this.position)
      if (bytesRead === 0)
        throw new ToolError(`the backup ${this.path} is cut off after ${this.position} bytes`)
      filled += bytesRead
      this.position += bytesRead
    }
    return bytes
  }
}

/** The format that a file's first line names, if it is a backup at all. */
export async function formatOf(path: string): Promise<number | undefined> {
  const file = await open(path)
  try {
    const { buffer } = await file.read(Buffer.alloc(32), 0, 32, 0)
    const format = ANY_FIRST_LINE.exec(buffer.toString('latin1'))?.[1]
    return format === undefined ? undefined : Number(format)
  } finally {
    await file.close()
  }
}
