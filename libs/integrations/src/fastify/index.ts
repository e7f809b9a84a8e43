export type { MigrateAllOptions, MigrationProgress } from '../stores/migration/migrate-all.js'
export type { MigrateFrom } from '../stores/migration/migration.js'
export { sojourn, sojourn as default, type SojournOptions } from './sojourn.plugin.js'
