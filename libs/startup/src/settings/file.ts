import { readFileSync, statSync } from 'node:fs'
import { getSystemErrorMap } from 'node:util'
import { parseDocument, type ErrorCode } from 'yaml'
import { isObject } from '#contract'
import { asItLooks, flawIn } from './pasted.js'
import { StartError } from './start-error.js'

const MAX_FILE_BYTES = 4 * 1024 * 1024

/** The parser's own messages quote the source, which may be a secret. */
const SYNTAX_CAUSES: Partial<Record<ErrorCode, string>> = {
  DUPLICATE_KEY: 'a name is given twice',
  TAB_AS_INDENT: 'a tab is used to indent; use spaces',
  BAD_INDENT: 'the indentation is wrong, or a bracket is not closed',
  MISSING_CHAR: 'a quote, comma, colon or bracket is missing',
  BAD_DQ_ESCAPE: 'a backslash in double quotes starts no known escape; double it',
  BLOCK_AS_IMPLICIT_KEY: 'the indentation is wrong, or a value with ": " in it needs quotes',
  MULTILINE_IMPLICIT_KEY: 'a name is not followed by a colon and a space',
  MULTIPLE_DOCS: 'a second document starts',
  TAG_RESOLVE_FAILED: 'a value that starts with "!" needs quotes',
  BAD_SCALAR_START: 'a value that starts with this character needs quotes',
}

/** Reads a small file that a setting names, or says in one line why it cannot. */
export function readNamedFile(path: string, what: string): Buffer {
  try {
    if (statSync(path).size <= MAX_FILE_BYTES) return readFileSync(path)
  } catch (error) {
    const cause = getSystemErrorMap().get((error as NodeJS.ErrnoException).errno ?? 0)?.[1] ?? 'not a path'
    // A key that was pasted where its path belongs must not be printed.
    const shown = /\n|-----/.test(path) ? '(it must be a path, not the contents)' : path
    throw new StartError(`cannot read ${what} ${shown}: ${cause}`)
  }
  throw new StartError(`${what} ${path} is over the limit of 4 MiB`)
}

/** Reads YAML, and so JSON. Every value stays text until its setting says otherwise: a password `007` is not 7. */
export function readSettingsFile(path: string): Record<string, unknown> {
  const source = asItLooks(decode(readNamedFile(path, 'the settings file')))
  const flaw = flawIn(source)
  if (flaw) throw new StartError(`${path}:${flaw.line}: ${flaw.cause}`)

  const document = parseDocument(source, {
    schema: 'failsafe',
    customTags: ['null'],
    merge: true,
    logLevel: 'error',
  })
  const fault = document.errors[0] ?? document.warnings[0]
  if (fault) {
    const place = fault.linePos ? `:${fault.linePos[0].line}:${fault.linePos[0].col}` : ''
    throw new StartError(`${path}${place}: ${SYNTAX_CAUSES[fault.code] ?? 'this is neither YAML nor JSON'}`)
  }

  let settings: unknown
  let text: string
  try {
    settings = document.toJS() ?? {}
    text = JSON.stringify(settings)
  } catch {
    throw new StartError(`${path}: an alias cannot be resolved; a value that starts with "*" needs quotes`)
  }
  if (/\ufffd|\\u0000/.test(text)) throw new StartError(`${path}: save this file as UTF-8 or UTF-16`)
  if (!isObject(settings)) throw new StartError(`${path}: expected lines of the form "name: value"`)
  return settings
}

/** Detects UTF-16 from the first two bytes, since a settings file starts with a byte-order mark or with ASCII. */
function decode(bytes: Buffer): string {
  const [first, second] = bytes
  const isBig = first === 0 || (first === 0xfe && second === 0xff)
  const isLittle = second === 0 || (first === 0xff && second === 0xfe)
  const text = new TextDecoder(isBig ? 'utf-16be' : isLittle ? 'utf-16le' : 'utf-8').decode(bytes)
  return text.replace(/^\ufeff+/, '').replace(/\r\n?/g, '\n')
}
