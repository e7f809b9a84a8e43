const MINUTE_MS = 60_000
const MAX_MINUTES = 65_536

const minutes = new Map<number, string>()
const SECONDS = Array.from({ length: 60 }, (_, second) => `${String(second).padStart(2, '0')}.`)
const MILLISECONDS = Array.from({ length: 1000 }, (_, ms) => `${String(ms).padStart(3, '0')}Z`)

/** A faster `toISOString`. An answer has five times, and with the built-in a read without copies costs a node a tenth more. */
export function iso(ms: number): string {
  const minute = Math.floor(ms / MINUTE_MS)
  let start = minutes.get(minute)
  if (start === undefined) {
    if (minutes.size === MAX_MINUTES) minutes.clear()
    minutes.set(minute, (start = new Date(minute * MINUTE_MS).toISOString().slice(0, -7)))
  }
  const rest = Math.floor(ms - minute * MINUTE_MS)
  return start + SECONDS[Math.floor(rest / 1000)]! + MILLISECONDS[rest % 1000]!
}
