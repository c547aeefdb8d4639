import { type Kysely, sql } from 'kysely'
import { trackingSql } from '../db/live/tracking-sql.js'

export async function trackPageViews(db: Kysely<unknown>): Promise<void> {
  await db.schema.createTable('page_views')
    .addColumn('id', 'bigint', (column) => column.generatedByDefaultAsIdentity().primaryKey())
    .addColumn('at', 'timestamptz', (column) => column.notNull().defaultTo(sql`now()`))
    .addColumn('path', 'text', (column) => column.notNull())
    .addColumn('country', 'text', (column) => column.notNull())
    .addColumn('load_ms', 'integer', (column) => column.notNull())
    .execute()
  for (const statement of trackingSql({ schema: 'public', name: 'page_views', sql: 'page_views', kind: 'table', keys: [['id']] }, 'postgres')) {
    await sql.raw(statement).execute(db)
  }
}
