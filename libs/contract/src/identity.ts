// Maps an id to its session's handle, and a handle to its partition. Neither mapping may ever change.
import { hash } from 'node:crypto'

/** All that Sojourn keeps of an id: the two halves of a SHA-256 hash. */
export interface Identity {
  handle: string
  idHash: string
}

const RENEWED = /^sj\.([0-9a-f]{32})\./
const digest = Buffer.alloc(32)

/** The hash includes the application's name, so an id cannot open a session of another application. */
export function identify(application: string, id: string): Identity {
  digest.write(hash('sha256', `${application}\0${id}`, 'binary'), 'binary')
  const carried = RENEWED.exec(id)?.[1]
  if (carried) digest.write(carried, 'hex')
  // Each half is a string of its own. Slices of one string would take twice as long to look up and to compare.
  return { handle: digest.toString('hex', 0, 16), idHash: digest.toString('hex', 16) }
}

/** A renewed id does not hash to the session's handle, so the id contains the handle. */
export function renewedId(handle: string, secret: string): string {
  return `sj.${handle}.${secret}`
}

export function partitionOf(handle: string, partitions: number): number {
  return Number.parseInt(handle.slice(0, 7), 16) % partitions
}
