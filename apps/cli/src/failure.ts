import { printable } from '#contract'

/** A failure that the user can act on. It is shown as one line, with no stack. */
export class CommandError extends Error {
  override readonly name = 'CommandError'
}

/** Errors that are shown without a stack. Matched by name, so that no library is loaded only to recognise them. */
const EXPLAINED = [
  'CommandError',
  'StartError',
  'SojournError',
  'LogMisconfigured',
  'LogUnavailable',
  'ToolError',
  'HistoryMissing',
  'SnapshotInvalid',
  'UnknownFormat',
]

export function describeFailure(error: unknown): string {
  if (!(error instanceof Error)) return printable(String(error))
  // The message of a system error, such as for a read-only folder, already names the cause and the path.
  if (EXPLAINED.includes(error.name) || 'syscall' in error) return printable(error.message)
  return (error.stack ?? error.message).split('\n').map(printable).join('\n')
}
