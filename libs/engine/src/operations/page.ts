// Pages of `find`, `history` and `events`, whose rows come from many partitions.

/** A page stops growing at this size, however few rows it has. */
const PAGE_BYTES = 2 * 1024 * 1024

/** The remaining capacity of a page, or of one partition's part of a page. */
export interface Room {
  rows: number
  bytes: number
}

export function roomFor(rows: number): Room {
  return { rows, bytes: PAGE_BYTES }
}

export function isFull({ rows, bytes }: Room): boolean {
  return rows <= 0 || bytes < 0
}

export function occupy(room: Room, row: string): void {
  room.rows--
  room.bytes -= row.length
}

export interface RowSlice<Row> {
  rows: Row[]
  /** More rows remain that did not fit. */
  hasMore: boolean
}

/** Returns one partition's rows in order, from the start or from after `last`. */
export type RowSource<Row> = (room: Room, last?: Row) => Promise<RowSlice<Row>>

/**
 * Merges sorted sources until `take` returns false. Each source is first asked for twice its equal share of the page,
 * and for more only when those rows run out, so that few rows are built and then discarded.
 */
export async function merge<Row>(
  sources: readonly RowSource<Row>[],
  page: Room,
  isBefore: (a: Row, b: Row) => boolean,
  take: (row: Row) => boolean,
): Promise<void> {
  // Ask for one extra row, to learn whether there is a next page.
  const roomOf = (parts: number): Room => {
    const fraction = Math.min(1, parts / sources.length)
    return { rows: Math.ceil(page.rows * fraction) + 1, bytes: Math.max(0, page.bytes * fraction) }
  }
  const queues = await Promise.all(
    sources.map(async (source) => ({ source, parts: 2, ...(await source(roomOf(2))) })),
  )
  for (;;) {
    let first: (typeof queues)[number] | undefined
    for (const queue of queues)
      if (queue.rows.length > 0 && (!first || isBefore(queue.rows[0]!, first.rows[0]!))) first = queue
    const row = first?.rows.shift()
    if (!first || !take(row!)) return
    if (first.rows.length === 0 && first.hasMore)
      Object.assign(first, await first.source(roomOf((first.parts *= 2)), row))
  }
}
