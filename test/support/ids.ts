import { randomBytes } from 'node:crypto'
import { identify, partitionOf } from '#codec'

/** A new id whose session falls into this partition. */
export function idIn(partition: number, partitions: number): string {
  const id = randomBytes(16).toString('base64url')
  return partitionOf(identify('default', id).handle, partitions) === partition
    ? id
    : idIn(partition, partitions)
}
