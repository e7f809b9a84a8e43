import type { SessionEvent } from '#contract'

const COLUMNS = [
  'at',
  'eventId',
  'application',
  'handle',
  'seq',
  'version',
  'type',
  'principal',
  'name',
  'value',
  'previous',
  'authType',
  'reason',
  'actor',
  'attributes',
  'unreadable',
] as const satisfies (keyof SessionEvent)[]

/** These columns hold any JSON value, so they are written as JSON, which tells the string "1" from the number 1. */
const JSON_COLUMNS: ReadonlySet<string> = new Set(['value', 'previous', 'attributes'])

/** Matches the start of a spreadsheet formula, including the full-width characters. */
const FORMULA = String.raw`[\s"]*[=+\-@＝＋－＠]`
const AT_THE_START = new RegExp(`^(?:'|${FORMULA})`)
/** Where the list separator is a semicolon, a spreadsheet starts a new cell at each semicolon, even inside quotes. */
const AFTER_A_SEMICOLON = new RegExp(`;(?=${FORMULA})`, 'g')

export const CSV_HEADING = COLUMNS.join(',')

/** One event, from its JSON text, as a row in which nothing that a user wrote can run as a formula. */
export function csvRow(json: string): string {
  const event = JSON.parse(json) as SessionEvent
  const fields = { ...event, ...sharedColumns(event) }
  return COLUMNS.map((column) => {
    const value = fields[column]
    if (JSON_COLUMNS.has(column)) return value === undefined ? '' : cell(JSON.stringify(value))
    if (typeof value === 'string') return cell(AT_THE_START.test(value) ? `'${value}` : value)
    return value === undefined || value === null ? '' : JSON.stringify(value)
  }).join(',')
}

/** A new column would break programs that load the file, so some facts use one that their events leave empty. */
function sharedColumns(event: SessionEvent): Record<'value' | 'previous' | 'reason' | 'unreadable', unknown> {
  return {
    value: event.expiredAt ?? event.value,
    previous: event.replaces ?? event.previous,
    reason: event.reason ?? (event.amended && 'amended'),
    unreadable: whyUnreadable(event),
  }
}

function whyUnreadable(event: SessionEvent): true | string | undefined {
  const { unreadable, erased, secret, secretAttributes } = event
  if (erased) return 'erased'
  return secretAttributes ? `secret ${JSON.stringify(secretAttributes)}` : secret ? 'secret' : unreadable
}

function cell(text: string): string {
  const inert = text.replace(AFTER_A_SEMICOLON, '\\u003b')
  return /[",;\s]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert
}
