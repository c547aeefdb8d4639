import { type Kysely, type Migration, Migrator } from 'kysely'
import { createShop } from './001-create-shop.js'
import { type SeedProgress, seedShop } from './002-seed-shop.js'
import { trackPageViews } from './003-track-page-views.js'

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
  // The record of migrations is kept out of the schema that is served.
  const { error } = await new Migrator({
    db,
    provider: { getMigrations: async () => migrations },
    migrationTableSchema: 'migrations',
  }).migrateToLatest()
  if (error) throw error
}
