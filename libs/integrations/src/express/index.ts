export type { MigrateAllOptions, MigrationProgress } from '../stores/migration/migrate-all.js'
export type { MigrateFrom } from '../stores/migration/migration.js'
export { SojournStore, type SojournStoreOptions } from './sojourn-store.js'
