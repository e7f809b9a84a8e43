import type { EndReason, StoreContext } from './context.js'
import type { Migration } from './migration/migration.js'
import type { Origins } from './origins.js'
import type { PendingWrites } from './pending-writes.js'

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
