/** LevelDB's errors carry the operating system's message, but not its error code. */
const NO_ROOM = /no space left on device|not enough space on the disk|quota exceeded|file too large/i

/** Whether a write failed for lack of space, or under a quota or a limit on the size of files. */
export function isDiskFull(error: unknown): boolean {
  return error instanceof Error && (NO_ROOM.test(error.message) || isDiskFull(error.cause))
}
