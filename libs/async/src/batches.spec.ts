import { describe, expect, it } from '@jest/globals'
import { inBatches } from './batches.js'

async function batchesOf(sizes: number[], startsBatch?: (size: number) => boolean): Promise<number[][]> {
  async function* items(): AsyncGenerator<number> {
    yield* sizes
  }
  const batches: number[][] = []
  for await (const batch of inBatches(items(), 10, (size) => size, startsBatch)) batches.push(batch)
  return batches
}

describe('inBatches', () => {
  it('fills each batch up to the limit, and gives a larger item one of its own', async () => {
    expect(await batchesOf([11, 4, 6, 1, 12, 2])).toEqual([[11], [4, 6], [1], [12], [2]])
  })

  it('starts a batch where it is told to, and never gives an empty one', async () => {
    expect(await batchesOf([1, 2, 1, 3], (size) => size === 1)).toEqual([
      [1, 2],
      [1, 3],
    ])
    expect(await batchesOf([])).toEqual([])
  })
})
