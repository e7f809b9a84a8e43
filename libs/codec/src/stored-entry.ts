import type { Value } from '#domain'
import { Schema } from './avro.js'

/** A value that a commit replaced. For a large value, `value` is the offset of the commit that set it. */
export interface ReplacedValue {
  name: string
  value: Value | number
}

/** An applied commit in a node's audit store, with the part of the session that it replaced. Not permanent. */
export interface StoredEntry {
  handle: string
  /** The value of the commit's record in the log. */
  record: Buffer
  version: number
  principal: string | null
  maxInactiveSeconds: number
  attributes: ReplacedValue[]
  notes: ReplacedValue[]
  /** In some entries, the session's row after the commit, from which a replay can start. */
  state: Buffer | null
}

export const storedEntries: Schema<StoredEntry> = new Schema('audit-entry')
