export const LIMITS = {
  /** Characters in an id, a name or a principal. */
  nameLength: 256,
  /** Bytes in the JSON text of one value. */
  valueBytes: 256 * 1024,
  valueDepth: 64,
  /** Bytes in all of a session's names and values, before compression and encryption. They must fit one record. */
  sessionBytes: 512 * 1024,
  /** Attributes in a session, and likewise notes. */
  attributes: 1024,
  /** Entries in `edit`. More edits inside attributes than this cannot fit in a request. */
  edits: 65_536,
  requestBytes: 1024 * 1024,
  batchCalls: 256,
  pageRows: 1000,
  timeoutMs: 600_000,
} as const

export const DEFAULT_TIMEOUT_MS = 5000
export const DEFAULT_PAGE_ROWS = 100
