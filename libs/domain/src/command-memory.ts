import type { Step } from './events.js'

/**
 * The commands that a session has recently applied, oldest first, each as `<time>:<hash>` and a space. A busy session
 * has hundreds, and every write searches them. So they are kept as two strings, of which a write copies only the short
 * `newer` one.
 */
export interface RecentCommands {
  readonly count: number
  readonly older: string
  readonly newer: string
}

export const NO_COMMANDS: RecentCommands = { count: 0, older: '', newer: '' }

/** These three limits determine a stored row's contents, so changing any of them changes the stored format. */
export const COMMAND_MEMORY_MS = 60_000
export const COMMAND_MEMORY_SIZE = 1024
const MAX_NEWER_LENGTH = 256

export function remember(
  commands: RecentCommands | undefined,
  steps: readonly Step[],
  at: number,
): RecentCommands {
  let { count, older, newer } = commands ?? NO_COMMANDS
  for (const { command } of steps) {
    if (command === null) continue
    newer += `${at}:${command} `
    count++
  }
  if (newer.length > MAX_NEWER_LENGTH) [older, newer] = [older + newer, '']

  for (; count > COMMAND_MEMORY_SIZE || timeOfFirst(older || newer) <= at - COMMAND_MEMORY_MS; count--) {
    if (older) older = withoutFirst(older)
    else newer = withoutFirst(newer)
  }
  return older || newer ? { count, older, newer } : NO_COMMANDS
}

export function includes({ older, newer }: RecentCommands, hash: string): boolean {
  return colonOf(newer, hash) >= 0 || colonOf(older, hash) >= 0
}

/** Whether the command applied in the last minute. Checks the time, as only a new commit drops older entries. */
export function appliedLately({ older, newer }: RecentCommands, hash: string, now: number): boolean {
  const entries = older + newer
  const end = colonOf(entries, hash)
  return end >= 0 && Number(entries.slice(entries.lastIndexOf(' ', end) + 1, end)) > now - COMMAND_MEMORY_MS
}

/** The hash of the newest command, if that applied at this time. */
export function newestAt({ older, newer }: RecentCommands, at: number): string | undefined {
  const entries = (newer || older).trimEnd()
  const [time, hash] = entries.slice(entries.lastIndexOf(' ') + 1).split(':')
  return Number(time) === at ? hash : undefined
}

/** The time of the oldest command, or NaN if there is none. */
export function oldestAt({ older, newer }: RecentCommands): number {
  return timeOfFirst(older || newer)
}

/** The index of the colon before this hash, or -1. Searching for `:<hash>` would be slower: every entry has a colon. */
function colonOf(entries: string, hash: string): number {
  let at = entries.indexOf(hash)
  while (at >= 0 && (entries[at - 1] !== ':' || entries[at + hash.length] !== ' '))
    at = entries.indexOf(hash, at + 1)
  return Math.max(at - 1, -1)
}

function timeOfFirst(entries: string): number {
  return Number.parseInt(entries, 10)
}

function withoutFirst(entries: string): string {
  return entries.slice(entries.indexOf(' ') + 1)
}
