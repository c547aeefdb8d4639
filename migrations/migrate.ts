import * as kysely from 'kysely'
import type { Kysely, Migration } from 'kysely'
import { createShop } from './001-create-shop.js'
import { type SeedProgress, seedShop } from './002-seed-shop.js'
import { trackPageViews } from './003-track-page-views.js'

/** Kysely 0.29 has its migrator in this module, which 0.28 lacks. */
const MIGRATION_MODULE: string = 'kysely/migration'

async function loadMigrator(): Promise<typeof kysely.Migrator> {
  const { Migrator } = 'Migrator' in kysely ? kysely : await import(MIGRATION_MODULE)
  return Migrator
}

/**
 * Brings the demo's database up to date, in one transaction. Data folders record these names, so
 * they never change.
 */
export async function migrate<Database>(
  db: Kysely<Database>,
  onProgress: SeedProgress,
): Promise<void> {
  const migrations: Record<string, Migration> = {
    '001-create-shop': { up: createShop },
    '002-seed-shop': { up: (transaction) => seedShop(transaction, onProgress) },
    '003-track-page-views': { up: trackPageViews },
  }
  const Migrator = await loadMigrator()
  // The record of migrations is kept out of the schema that is served.
  const { error } = await new Migrator({
    db,
    provider: { getMigrations: async () => migrations },
    migrationTableSchema: 'migrations',
  }).migrateToLatest()
  if (error) throw error
}
