// The records of the topics other than events. Each field is explained in its schema.
import { RecordSchema } from './envelope.js'
import { readAnnouncement1, readLayout1 } from './format-1.js'

/** Where a backup was taken. */
export interface Origin {
  logId: string
  generation: number
  next: number[]
}

export interface Layout {
  logId: string
  partitions: number
  createdAt: number
  restored: Origin | null
  generation: number
  firstRecords: string[]
}

export interface Chunk {
  snapshotId: string
  index: number
  rows: Buffer[]
}

export interface Manifest {
  snapshotId: string
  at: number
  next: number
  lastHash: string
  horizon: number
  logBytes: number
  rows: number
  bytes: number
  digest: string
  chunks: number
  chunksFrom: number
  chunksUntil: number
  manifestsFrom: number
}

export interface Announcement {
  id: string
  role: string
  host: string
  http: string | null
  tcp: string | null
  state: string
  lag: number
  partitions: number[]
  startedAt: number
  clock: number
  sweepMs: number | null
  leaving: boolean
  forwarding: Forwarding | null
  steadyMs: number
  hasJumped: boolean
  hasLostRecords: boolean
  settings: StatedSetting[]
}

/** A setting on which the members must agree. `value` is JSON text. */
export interface StatedSetting {
  name: string
  value: string
}

/** How a node accepts forwarded work. */
export interface Forwarding {
  tls: boolean
  audit: 'off' | 'behind' | 'current'
}

export const LAYOUT = new RecordSchema<Layout>('layout.v2', readLayout1)
export const CHUNK = new RecordSchema<Chunk>('chunk.v1')
export const MANIFEST = new RecordSchema<Manifest>('manifest.v1')
export const ANNOUNCEMENT = new RecordSchema<Announcement>('announcement.v2', readAnnouncement1)
