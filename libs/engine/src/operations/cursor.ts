import { hash } from 'node:crypto'
import { SojournError } from '#contract'

/**
 * A cursor is a checksum followed by integers in base 36. The checksum ties it to one log, application and kind of
 * listing. It holds no node's state, so it works on any node. Users store cursors, so the format is permanent.
 */
export class Cursors {
  private readonly check: string

  constructor(
    scope: string,
    application: string,
    kind: 'find' | 'history' | 'history/newest' | 'events' | `${'revoke' | 'amend' | 'erase'}/${string}`,
  ) {
    this.check = hash('sha256', `${scope}/${application}/${kind}`, 'hex').slice(0, 8)
  }

  write(parts: readonly (number | string)[]): string {
    return [this.check, ...parts.map((part) => part.toString(36))].join('-')
  }

  /** Returns the cursor's parts as strings. Throws if the checksum or the number of parts is wrong. */
  parts(cursor: string, count: number): string[] {
    const [check, ...parts] = cursor.split('-')
    if (
      check === this.check &&
      parts.length === count &&
      parts.every((part) => /^[0-9a-z]{0,33}$/.test(part))
    )
      return parts
    throw unreadableCursor()
  }

  numbers(cursor: string, count: number): number[] {
    const numbers = this.parts(cursor, count).map((part) => Number.parseInt(part, 36))
    if (!numbers.every(Number.isSafeInteger)) throw unreadableCursor()
    return numbers
  }
}

export function unreadableCursor(): SojournError {
  return new SojournError(
    'INVALID_REQUEST',
    'field "after" is not a cursor of this listing, application and log',
  )
}
