/**
 * Groups items, in their order, into batches of at most `maxBytes`. A larger item is a batch of its own, and an item
 * for which `startsBatch` holds is kept out of the batch before it.
 */
export async function* inBatches<T>(
  items: AsyncIterable<T>,
  maxBytes: number,
  sizeOf: (item: T) => number,
  startsBatch?: (item: T, batch: T[]) => boolean,
): AsyncGenerator<T[]> {
  let batch: T[] = []
  let bytes = 0
  for await (const item of items) {
    const size = sizeOf(item)
    if (batch.length > 0 && (bytes + size > maxBytes || startsBatch?.(item, batch))) {
      yield batch
      batch = []
      bytes = 0
    }
    batch.push(item)
    bytes += size
  }
  if (batch.length > 0) yield batch
}
