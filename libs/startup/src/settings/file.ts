import { readFileSync, statSync } from 'node:fs'
import { getSystemErrorMap } from 'node:util'
import { parseDocument, type ErrorCode } from 'yaml'
import { isObject } from '#contract'
import { flawInFile } from './characters.js'
import { StartError } from './start-error.js'

const MAX_FILE_BYTES = 4 * 1024 * 1024
const ENCODING_OF_MARK: Record<string, string> = { fffe: 'utf-16le', feff: 'utf-16be' }

/** The parser's own messages quote the source, which may be a secret. */
const SYNTAX_CAUSES: Partial<Record<ErrorCode, string>> = {
  DUPLICATE_KEY: 'a name is given twice',
  TAB_AS_INDENT: 'a tab is used to indent; use spaces',
  BAD_INDENT: 'the indentation is wrong, or a bracket is not closed',
  MISSING_CHAR: 'a quote, comma, colon or bracket is missing',
  BAD_DQ_ESCAPE: 'a backslash in double quotes starts no known escape; double it',
  BLOCK_AS_IMPLICIT_KEY: 'the indentation is wrong, or a value with ": " in it needs quotes',
  MULTILINE_IMPLICIT_KEY: 'a name lacks its colon and space, or a comment its "#"',
  MULTIPLE_DOCS: 'a second document starts',
  TAG_RESOLVE_FAILED: 'a value that starts with "!" needs quotes',
  BAD_SCALAR_START: 'a value that starts with this character needs quotes',
}

/** Reads a small text file that a setting names. It is UTF-8, unless its byte-order mark says otherwise. */
export function readNamedFile(path: string, what: string): string {
  const bytes = readBytes(path, what)
  return new TextDecoder(ENCODING_OF_MARK[bytes.toString('hex', 0, 2)]).decode(bytes)
}

function readBytes(path: string, what: string): Buffer {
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
  // YAML counts a lone carriage return as a line break, but the parser does not.
  const source = readNamedFile(path, 'the settings file').replace(/\r\n?/g, '\n')
  const document = parseDocument(source, {
    schema: 'failsafe',
    customTags: ['null'],
    merge: true,
    logLevel: 'error',
  })
  const flaw = flawInFile(source, document)
  if (flaw) {
    const lines = source.slice(0, flaw.offset).split('\n')
    throw new StartError(`${path}:${lines.length}:${lines.at(-1)!.length + 1}: found ${flaw.cause}`)
  }
  const fault = document.errors[0] ?? document.warnings[0]
  if (fault) {
    const place = fault.linePos ? `:${fault.linePos[0].line}:${fault.linePos[0].col}` : ''
    throw new StartError(`${path}${place}: ${SYNTAX_CAUSES[fault.code] ?? 'this is neither YAML nor JSON'}`)
  }

  let settings: unknown
  let hasZero = false
  try {
    settings = document.toJS() ?? {}
    // This walk also fails on an alias that contains itself.
    JSON.stringify(settings, (_, value: unknown) => {
      hasZero ||= typeof value === 'string' && value.includes('\0')
      return value
    })
  } catch {
    throw new StartError(`${path}: an alias cannot be resolved; a value that starts with "*" needs quotes`)
  }
  if (hasZero) throw new StartError(`${path}: a value has the escape \\0; double the backslash`)
  if (!isObject(settings)) throw new StartError(`${path}: expected lines of the form "name: value"`)
  return settings
}
