import { isatty } from 'node:tty'
import { destination, pino, type DestinationStream, type Logger } from 'pino'
import { prettyFactory } from 'pino-pretty'
import { printable } from '#contract'
import type { Settings } from '#settings'

/** Lines beyond this are dropped while the output cannot be written. */
const MAX_UNWRITTEN_BYTES = 16 * 1024 * 1024

/** Readable on a terminal, and JSON lines elsewhere. A command whose output is data logs to `stderr`. */
export function createLogger(level: Settings['logLevel'], to: 'stdout' | 'stderr' = 'stderr'): Logger {
  const fd = to === 'stdout' ? 1 : 2
  const output = destination({ fd, sync: true, maxLength: MAX_UNWRITTEN_BYTES })
  // The output may be a file on a full disk. That must not crash the process, so the lines stay buffered.
  output.on('error', () => {})
  const format = isatty(fd) ? readable() : (line: string): string => `${printable(line.trimEnd())}\n`
  const stream: DestinationStream = { write: (line) => void output.write(format(line)) }
  return pino(
    { level, timestamp: pino.stdTimeFunctions.isoTime, formatters: { level: (label) => ({ level: label }) } },
    stream,
  )
}

export function readable(): (line: string) => string {
  const pretty = prettyFactory({ ignore: 'pid,hostname', singleLine: true, translateTime: 'SYS:HH:MM:ss' })
  // Escape control characters before the colour codes are added. Only a stack trace keeps its line breaks.
  const safe = (name: string, value: unknown): unknown => {
    if (typeof value !== 'string') return value
    return name === 'stack' ? value.split('\n').map(printable).join('\n') : printable(value)
  }
  return (line) => pretty(JSON.parse(line, safe))
}
