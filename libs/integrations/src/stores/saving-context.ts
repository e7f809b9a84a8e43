import { checkOptions } from '#client/core'
import type { EndReason, Framework, StoreContext } from './context.js'
import { Migration } from './migration/migration.js'
import { Origins } from './origins.js'
import { PendingWrites } from './pending-writes.js'
import { issuerFrom, isUser, principalFrom } from './principal.js'
import { STORE_OPTIONS, type StoreOptions } from './store-options.js'
import { warnOnce } from './warnings.js'

/** What all the session objects of one store share. */
export interface SavingContext extends StoreContext {
  pending: PendingWrites
  origins: Origins
  migration?: Migration
  /** Ends a session in whichever store has it. */
  destroy: (id: string, reason?: EndReason) => Promise<void>
  /** For a session object that `regenerate` made, the id of the session that it replaces. */
  predecessors: WeakMap<object, string>
}

/** Throws if the options are not valid. */
export function savingContext<Data>(options: StoreOptions<Data>, framework: Framework): SavingContext {
  const { sessions, principal, maxInactiveSeconds, maxLifetimeSeconds, migrateFrom } = checkOptions(
    'SojournStore',
    STORE_OPTIONS,
    options,
  )
  const userOf = principal ?? framework.defaultUser
  const warn = warnOnce()
  const context: SavingContext = {
    ...{ ...framework, sessions, maxInactiveSeconds, maxLifetimeSeconds, warn },
    pending: new PendingWrites(),
    origins: new Origins(),
    predecessors: new WeakMap(),
    destroy: (id, reason) => context.migration?.destroy(id, reason) ?? sessions.invalidate(id, { reason }),
    principalOf(data, isSaving) {
      const user = userOf(data)
      const name = principalFrom(user)
      if (name === null && isSaving && (isUser(user) || isUser(framework.defaultUser(data))))
        warn('SOJOURN_NO_PRINCIPAL')
      return name
    },
    issuerOf: (data) => (principal ? undefined : issuerFrom(userOf(data))),
  }
  if (migrateFrom !== undefined) context.migration = new Migration(context, migrateFrom)
  return context
}
