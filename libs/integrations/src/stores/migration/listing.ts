import { randomBytes } from 'node:crypto'
import { isMarkerId, MARKER_PREFIX, markerData } from './markers.js'
import type { OldStore } from './old-store.js'
import type { RedisAccess } from './redis-access.js'

/** Enough that a scan of only some masters of a cluster misses one. */
const PROBES = 64
/** Longer than any listing takes. It matters only if the process dies, and leaves the probes behind. */
const PROBE_MS = 86_400_000
const AT_ONCE = 32

/**
 * Lists the ids in the old store. A listing can lack keys without any error, as when the client changes their names
 * or asks only one server of a cluster. So probes are written as sessions are, and a listing must show them all.
 */
export class Listing {
  /** The start of each probe's id. */
  private readonly stem = MARKER_PREFIX + randomBytes(11).toString('hex')
  private readonly probes = Array.from({ length: PROBES }, (_, n) => this.stem + String(n).padStart(2, '0'))
  /** What is before the id in a key of Redis. */
  private keyPrefix?: string

  private constructor(private readonly old: OldStore) {}

  static async use<T>(old: OldStore, work: (listing: Listing) => Promise<T>): Promise<T> {
    const listing = new Listing(old)
    try {
      for (const id of listing.probes) await old.set(id, markerData(PROBE_MS))
      return await work(listing)
    } finally {
      // A probe that cannot be removed is no session, and expires.
      await Promise.allSettled(listing.probes.map((id) => old.destroy(id)))
    }
  }

  /** Visits every id but those of markers, possibly more than once. Throws if the listing proves not to be whole. */
  async each(visit: (id: string) => Promise<void>): Promise<void> {
    // The workers share one iterator. The first worker that fails closes it, which stops the others.
    const ids = this.ids()
    const work = async (): Promise<void> => {
      for await (const id of ids) await visit(id)
    }
    for (const result of await Promise.allSettled(Array.from({ length: AT_ONCE }, work)))
      if (result.status === 'rejected') throw result.reason
  }

  private async *ids(): AsyncGenerator<string> {
    const { redis } = this.old
    const unseen = new Set(this.probes)
    for await (const id of redis?.canScan ? this.scan(redis) : await this.old.ids()) {
      if (isMarkerId(id)) unseen.delete(id)
      else yield id
    }
    if (unseen.size > 0) throw this.notWhole(unseen.size)
  }

  private async *scan(redis: RedisAccess): AsyncGenerator<string> {
    const prefix = (this.keyPrefix ??= await this.findKeyPrefix(redis))
    for await (const key of redis.keys(`${prefix.replace(/[*?[\]\\]/g, '\\$&')}*`))
      yield key.slice(prefix.length)
  }

  /** The probes' keys show the whole prefix. A client's `keyPrefix` is part of it, and some stores hide their client. */
  private async findKeyPrefix(redis: RedisAccess): Promise<string> {
    const unseen = new Set(this.probes)
    for await (const key of redis.keys(`*${this.stem}??`)) {
      const at = key.lastIndexOf(this.stem)
      unseen.delete(key.slice(at))
      if (unseen.size === 0) return key.slice(0, at)
    }
    throw this.notWhole(unseen.size)
  }

  private notWhole(missed: number): Error {
    const remedy = this.old.redis
      ? 'Give the Redis client, such as that of a cluster, as migrateFrom.client'
      : 'Its sessions can only move as they are used'
    return new Error(
      `Sojourn cannot list all of the old store: a listing missed ${missed} of ${PROBES} entries that were ` +
        `just written, and so may miss sessions. ${remedy}. Keep migrateFrom until they have moved or expired`,
    )
  }
}
