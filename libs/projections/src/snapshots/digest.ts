import { hash } from 'node:crypto'
import type { Manifest } from '#codec'

/** A checksum of a set of rows that does not depend on their order. Manifests store it, so it must never change. */
export class Digest {
  rows = 0
  bytes = 0

  private readonly sum = Buffer.alloc(32)

  add(row: Buffer): void {
    const rowHash = hash('sha256', row, 'buffer')
    for (let i = 0; i < this.sum.length; i++) this.sum[i]! ^= rowHash[i]!
    this.rows++
    this.bytes += row.length
  }

  get digest(): string {
    return this.sum.toString('hex')
  }

  matches(manifest: Manifest): boolean {
    return this.rows === manifest.rows && this.bytes === manifest.bytes && this.digest === manifest.digest
  }
}
