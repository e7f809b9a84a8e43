/**
 * Kafka's compression codecs, for reading only: Sojourn writes plain batches, but a broker recompresses them if
 * `compression.type` says so. A library is loaded when the first batch needs it.
 */
import { gunzipSync } from 'node:zlib'
import { Cursor } from './bytes.js'

/** Sojourn's own batches hold about a megabyte, so only another producer's batch can come near this. */
export const MAX_DECOMPRESSED_BYTES = 64 << 20
const USUAL_DECOMPRESSED_BYTES = 2 << 20

export interface Codec {
  name: string
  load(): Promise<(bytes: Buffer) => Buffer>
  /** Undefined until the codec's library is loaded. */
  decompress?: (bytes: Buffer) => Buffer
}

/** By the number in a batch's attributes, where 0 is no compression. */
export const CODECS: readonly (Codec | undefined)[] = [
  undefined,
  { name: 'gzip', load: () => Promise.resolve(gunzip) },
  { name: 'snappy', load: loadSnappy },
  { name: 'lz4', load: loadLz4 },
  { name: 'zstd', load: loadZstd },
]

const gunzip = (bytes: Buffer): Buffer => gunzipSync(bytes, { maxOutputLength: MAX_DECOMPRESSED_BYTES })

/** Java's clients and brokers put snappy blocks in the framing of the xerial library. Others send one bare block. */
const XERIAL = { magic: Buffer.from('\x82SNAPPY\0', 'latin1'), headerBytes: 16 }

async function loadSnappy(): Promise<(bytes: Buffer) => Buffer> {
  const uncompress = (await import('hysnappy')).snappyUncompressor()
  return (bytes) => {
    const blocks = bytes.subarray(0, XERIAL.magic.length).equals(XERIAL.magic) ? xerialBlocks(bytes) : [bytes]
    const sizes = blocks.map((block) => new Cursor(block).unsignedVarint())
    checkSize(sizes.reduce((sum, size) => sum + size, 0))
    return Buffer.concat(blocks.map((block, index) => uncompress(block, sizes[index]!)))
  }
}

function xerialBlocks(bytes: Buffer): Buffer[] {
  const input = new Cursor(bytes, XERIAL.headerBytes)
  const blocks: Buffer[] = []
  while (input.at < bytes.length) blocks.push(input.bytes(input.int32() >>> 0)!)
  return blocks
}

async function loadLz4(): Promise<(bytes: Buffer) => Buffer> {
  const { decompressFrameSync } = await import('lz4-napi')
  return (bytes) => {
    const { end, mostBytes } = measureLz4Frame(bytes)
    checkSize(mostBytes)
    return decompressFrameSync(bytes.subarray(0, end))
  }
}

const LZ4_FLAG = { dictionaryId: 0x01, contentChecksum: 0x04, contentSize: 0x08, blockChecksums: 0x10 }

/** The library has no output limit, so bound the size from the frame's maximum block size and its block count. */
function measureLz4Frame(bytes: Buffer): { end: number; mostBytes: number } {
  const flags = bytes.readUInt8(4)
  const blockBytes = 2 ** (8 + 2 * ((bytes.readUInt8(5) >> 4) & 7))
  const optional = (flag: number, size: number): number => (flags & flag ? size : 0)
  let at = 7 + optional(LZ4_FLAG.contentSize, 8) + optional(LZ4_FLAG.dictionaryId, 4)
  let blocks = 0
  for (let size; (size = bytes.readUInt32LE(at)) !== 0; blocks++)
    at += 4 + (size & 0x7fffffff) + optional(LZ4_FLAG.blockChecksums, 4)
  return { end: at + 4 + optional(LZ4_FLAG.contentChecksum, 4), mostBytes: blocks * blockBytes }
}

async function loadZstd(): Promise<(bytes: Buffer) => Buffer> {
  const decoder = new (await import('zstddec')).ZSTDDecoder()
  await decoder.init()
  // A broker's frames omit their size. The decoder returns no bytes if a frame is invalid or does not fit.
  return (bytes) => {
    for (const room of [USUAL_DECOMPRESSED_BYTES, MAX_DECOMPRESSED_BYTES]) {
      const plain = decoder.decode(bytes, room)
      if (plain.length > 0) return Buffer.from(plain.buffer, plain.byteOffset, plain.length)
    }
    throw new Error(`it is invalid, or holds more than ${MAX_DECOMPRESSED_BYTES} bytes`)
  }
}

function checkSize(bytes: number): void {
  if (bytes > MAX_DECOMPRESSED_BYTES) throw new Error(`it holds more than ${MAX_DECOMPRESSED_BYTES} bytes`)
}
