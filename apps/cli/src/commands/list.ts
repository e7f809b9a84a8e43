import type { Command } from 'commander'
import type { InspectedSession } from '#contract'
import { withFilter } from '../filter-options.js'
import { printPages, withPaging, type PageOptions } from '../pages.js'
import { remoteCommand } from '../remote.js'

export function list(program: Command): void {
  withPaging(withFilter(remoteCommand(program, 'list', 'list live sessions'))).action(
    (options: PageOptions) =>
      printPages<InspectedSession>(
        {
          path: 'v1/sessions',
          field: 'sessions',
          query: { withAttributes: options.json === true },
          heading: ['HANDLE', 'CREATED', 'ACCESSED', 'EXPIRES', 'PRINCIPAL'],
          cells: ({ handle, createdAt, accessedAt, expiresAt, principal }) => [
            handle,
            createdAt,
            accessedAt,
            expiresAt ?? 'never',
            principal,
          ],
        },
        options,
      ),
  )
}
