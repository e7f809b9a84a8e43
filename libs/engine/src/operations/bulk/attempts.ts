// A bulk change can take several attempts, and the answer to one of them can be lost. So each change that it makes is
// marked in the log with its command, and a later attempt counts the marks.
import { hash } from 'node:crypto'
import { randomToken } from '#contract'
import type { Caller } from '../../admission/applications.js'

/** The fields that tie a call to the earlier attempts at the same change. */
export interface BulkAttempt {
  after?: string
  commandId?: string
  elapsedMs?: number
}

/** It leaves out the selectors, since the log must hold nothing by which to guess an erased principal. */
export function markOf({ application }: Caller, { commandId = randomToken(12) }: BulkAttempt): string {
  return hash('sha256', `bulk\0${application.name}\0${commandId}`, 'base64url').slice(0, 12)
}

export function followsAnother({ commandId, after, elapsedMs }: BulkAttempt): boolean {
  return commandId !== undefined && (after ?? elapsedMs) !== undefined
}
