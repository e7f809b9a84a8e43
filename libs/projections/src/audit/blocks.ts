// An audit store's commits, in blocks. The block number is computed from the offset, so one read finds a commit.
import { storedEntries, type StoredEntry } from '#codec'
import { sortable } from '../sessions/keys.js'
import { TableClosed, type WriteBatch, type Store } from '../sessions/store.js'
import { BLOCKS, LARGE_ENTRIES } from './audit-keys.js'

/** One commit in a block. */
export interface Slot {
  offset: number
  /** This commit is the last of some index runs. Their keys contain its offset, and must be deleted with it. */
  endsRun: boolean
  /** The encoded entry. When read from a block, it is empty if the entry is large and stored under its own key. */
  bytes: Buffer
}

const BLOCK_OFFSETS = 32
/** A block is rewritten until it is full, and is read whole, so larger entries get keys of their own. */
const MAX_INLINE_BYTES = 2048
/** A slot starts with one byte for its index in the block and the `ENDS_RUN` bit, and two for its length. */
const HEADER_BYTES = 3
const ENDS_RUN = 0x80

export function droppedMeanwhile(): TableClosed {
  return new TableClosed('the oldest history was dropped while it was being read')
}

export function slotAt(store: Store, offset: number): Slot | undefined {
  return slotsOf(store, blockOf(offset)).find((slot) => slot.offset === offset)
}

/** The slots with `from <= offset < until`. */
export async function* slotsBetween(store: Store, from: number, until: number): AsyncGenerator<Slot> {
  const range = { gte: keyOf(blockOf(from)), lt: keyOf(blockOf(until - 1) + 1) }
  for await (const [key, bytes] of store.entries(range, { size: 8 })) {
    const slots = parse(Number.parseInt(key.slice(BLOCKS.length), 16), bytes)
    yield* slots.filter(({ offset }) => offset >= from && offset < until)
  }
}

export function entryIn(store: Store, { offset, bytes }: Slot): StoredEntry {
  const encoded = bytes.length > 0 ? bytes : store.get(largeKey(offset))
  if (!encoded) throw droppedMeanwhile()
  return storedEntries.decode(encoded)
}

/**
 * Adds, replaces or removes the slots at these offsets. Calls `onReplaced` for each key whose old value held a replaced
 * or removed commit. It reads the stored blocks and modifies them, so no other write may be in progress.
 */
export function writeSlots(
  store: Store,
  batch: WriteBatch,
  changes: Iterable<[offset: number, Slot | undefined]>,
  onReplaced?: (key: string, bytes: number) => void,
): void {
  const blocks = new Map<number, (Slot | undefined)[]>()
  for (const [offset, slot] of changes) {
    const block = blockOf(offset)
    let slots = blocks.get(block)
    if (!slots) {
      blocks.set(block, (slots = Array<Slot | undefined>(BLOCK_OFFSETS)))
      for (const stored of slotsOf(store, block)) slots[stored.offset % BLOCK_OFFSETS] = stored
    }
    const old = slots[offset % BLOCK_OFFSETS]
    if (old) onReplaced?.(keyOf(block), old.bytes.length)
    if (old?.bytes.length === 0) {
      onReplaced?.(largeKey(offset), store.get(largeKey(offset))!.length)
      batch.delete(largeKey(offset))
    }
    const isLarge = slot && slot.bytes.length > MAX_INLINE_BYTES
    if (isLarge) batch.put(largeKey(offset), slot.bytes)
    slots[offset % BLOCK_OFFSETS] = isLarge ? { ...slot, bytes: Buffer.alloc(0) } : slot
  }
  for (const [block, slots] of blocks) {
    const bytes = serialize(slots.filter((slot) => slot !== undefined))
    if (bytes.length > 0) batch.put(keyOf(block), bytes)
    else batch.delete(keyOf(block))
  }
}

function slotsOf(store: Store, block: number): Slot[] {
  const bytes = store.get(keyOf(block))
  return bytes ? parse(block, bytes) : []
}

function parse(block: number, bytes: Buffer): Slot[] {
  const slots: Slot[] = []
  for (let at = 0; at < bytes.length;) {
    const head = bytes[at]!
    const start = at + HEADER_BYTES
    at = start + bytes.readUInt16BE(at + 1)
    slots.push({
      offset: block * BLOCK_OFFSETS + (head & ~ENDS_RUN),
      endsRun: head >= ENDS_RUN,
      bytes: bytes.subarray(start, at),
    })
  }
  return slots
}

function serialize(slots: Slot[]): Buffer {
  const block = Buffer.allocUnsafe(slots.reduce((sum, { bytes }) => sum + HEADER_BYTES + bytes.length, 0))
  let at = 0
  for (const { offset, endsRun, bytes } of slots) {
    block[at] = (offset % BLOCK_OFFSETS) | (endsRun ? ENDS_RUN : 0)
    block.writeUInt16BE(bytes.length, at + 1)
    block.set(bytes, at + HEADER_BYTES)
    at += HEADER_BYTES + bytes.length
  }
  return block
}

const blockOf = (offset: number): number => Math.floor(offset / BLOCK_OFFSETS)
const keyOf = (block: number): string => BLOCKS + sortable(block)
const largeKey = (offset: number): string => LARGE_ENTRIES + sortable(offset)
