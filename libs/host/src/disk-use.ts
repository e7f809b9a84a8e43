import { readdir, stat, statfs } from 'node:fs/promises'
import { join } from 'node:path'
import { within } from '#async'

/** The least time between two measurements, since anyone may ask for the metrics. */
const REUSE_MS = 5000
/** A measurement is also reused for this many times as long as it took, which bounds its cost on a large disk. */
const REUSE_FACTOR = 50
/** How long a scrape waits for a new measurement before it takes the last one. */
const WAIT_MS = 1000

export interface Usage {
  /** The bytes of the process's files, by what they store. */
  used: Record<string, number>
  /** The free and total bytes of the file system that the folder is on. */
  volume?: { free: number; size: number }
}

/** Measures the part of `dataDir` that belongs to one process, when it is asked to. */
export class DiskUse {
  private last: Usage = { used: {} }
  private measuring?: Promise<void>
  private nextAt = 0

  /** `tables` has a folder for each table. `log` is the folder of the embedded log, if there is one. */
  constructor(
    private readonly tables: string,
    private readonly log?: string,
  ) {}

  async read(): Promise<Usage> {
    const started = performance.now()
    if (started >= this.nextAt) {
      this.nextAt = Infinity
      const measured = this.measure().then((usage) => {
        const now = performance.now()
        this.last = usage
        this.nextAt = now + Math.max(REUSE_MS, (now - started) * REUSE_FACTOR)
      })
      this.measuring = within(WAIT_MS, measured)
    }
    await this.measuring
    return this.last
  }

  /** Never rejects: LevelDB deletes files meanwhile, and a failing disk must not take the other metrics with it. */
  private async measure(): Promise<Usage> {
    const used: Usage['used'] = {}
    for (const folder of await namesIn(this.tables)) {
      // The folder of a partition's table is named like `sessions-3` or `audit-backfill-3`.
      const store = /^([a-z]+)-/.exec(folder)?.[1]
      if (store) used[store] = (used[store] ?? 0) + (await bytesIn(join(this.tables, folder)))
    }
    if (this.log) used.log = await bytesIn(this.log)
    const system = await statfs(this.tables).catch(() => undefined)
    return {
      used,
      volume: system && { free: system.bavail * system.bsize, size: system.blocks * system.bsize },
    }
  }
}

/** Checks one file at a time, to leave the rest of libuv's thread pool to LevelDB. */
async function bytesIn(folder: string): Promise<number> {
  let bytes = 0
  for (const name of await namesIn(folder)) {
    const entry = await stat(join(folder, name)).catch(() => undefined)
    bytes += entry?.isDirectory() ? await bytesIn(join(folder, name)) : (entry?.size ?? 0)
  }
  return bytes
}

function namesIn(folder: string): Promise<string[]> {
  return readdir(folder).catch(() => [])
}
