import { CamelCasePlugin, Kysely } from 'kysely'
import pg from 'pg'
import { RowstreamDialect } from 'rowstream'

export interface Database {
  customers: { id: number; name: string; token: string }
  orders: { id: number; customerId: number; product: string; priceCents: number; placedAt: Date }
}

const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL })
// Without a listener, an idle connection that the database drops would end the process.
pool.on('error', (error) => console.error(error.message))

export const db = new Kysely<Database>({
  dialect: new RowstreamDialect({ pool }),
  plugins: [new CamelCasePlugin()],
})
