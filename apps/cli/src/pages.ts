import { InvalidArgumentError, type Command } from 'commander'
import { Remote, type Query, type RemoteOptions } from './remote.js'
import { print, remark, Table, type Cell } from './terminal.js'

export interface PageOptions extends RemoteOptions {
  limit?: number
}

interface Listing<Row> {
  path: string
  field: 'sessions' | 'events'
  heading: string[]
  cells: (row: Row) => Cell[]
  query?: Query
}

const PAGE_ROWS = 500

export function withPaging(command: Command): Command {
  return command
    .option('--limit <n>', 'stop after this many (default: all)', (text) => {
      if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('It must be a whole number from 1.')
      return Number(text)
    })
    .option('--after <cursor>', 'go on from the "next" of an earlier --json answer')
}

/**
 * Follows a listing's cursor and prints each page as it comes, so memory holds one page. Under `--json` the
 * pages add up to one object of the shape that the API gives. Other options go to the node as the query.
 */
export async function printPages<Row>(listing: Listing<Row>, options: PageOptions): Promise<void> {
  const { url, apiKey, json, limit = Infinity, ...query } = options
  const remote = new Remote({ url, apiKey })
  const table = new Table(listing.heading)
  let printed = 0
  let next: string | null | undefined

  do {
    const isFirst = next === undefined
    const page = await remote.call<Record<typeof listing.field, Row[]> & { next: string | null }>(
      'GET',
      listing.path,
      {
        ...query,
        ...listing.query,
        ...(next && { after: next }),
        limit: Math.min(PAGE_ROWS, limit - printed),
      },
    )
    const rows = page[listing.field]
    if (json && isFirst) await print(`{"${listing.field}":[`)
    if (json)
      await print(...rows.map((row, index) => `${printed + index > 0 ? ',' : ' '}${JSON.stringify(row)}`))
    else await table.print(rows.map(listing.cells))
    printed += rows.length
    next = page.next
  } while (next !== null && printed < limit)

  if (json) await print(`],"next":${JSON.stringify(next)}}`)
  else if (printed === 0) remark(`No ${listing.field}.`)
  else if (next !== null) remark(`Stopped at --limit ${limit}; there may be more.`)
}
