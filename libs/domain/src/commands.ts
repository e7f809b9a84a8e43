import type { Step } from './events.js'

/**
 * The commands that a session has lately applied, oldest first. A busy session has hundreds, which every write
 * searches and copies, so they are two flat values and not a list of objects.
 */
export interface RecentCommands {
  /** Each is followed by a space. */
  readonly hashes: string
  readonly times: readonly number[]
}

export const NO_COMMANDS: RecentCommands = { hashes: '', times: [] }

/** Both belong to the fold, so changing either is a new format. */
export const COMMAND_MEMORY_MS = 60_000
export const COMMAND_MEMORY_SIZE = 1024

export function remember(commands: RecentCommands, steps: readonly Step[], at: number): RecentCommands {
  let { hashes } = commands
  const times = commands.times.slice()
  for (const { command } of steps) {
    if (command === null) continue
    hashes += `${command} `
    times.push(at)
  }

  let dropped = 0
  let start = 0
  while (
    times.length - dropped > COMMAND_MEMORY_SIZE ||
    (times[dropped] ?? Infinity) <= at - COMMAND_MEMORY_MS
  ) {
    start = hashes.indexOf(' ', start) + 1
    dropped++
  }
  if (dropped === times.length) return NO_COMMANDS
  return dropped === 0 ? { hashes, times } : { hashes: hashes.slice(start), times: times.slice(dropped) }
}

export function includes({ hashes }: RecentCommands, hash: string): boolean {
  return hashes.startsWith(`${hash} `) || hashes.includes(` ${hash} `)
}
