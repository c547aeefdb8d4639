import pg from 'pg'
import { hasCode, shown } from './errors.js'
import { type PoolLink, queryJson } from './link.js'

const SCHEMAS = "select json_agg(nspname order by nspname) from pg_namespace where nspname !~ '^pg_(toast|temp)'"

/** Throws, in one line without a password, why the database cannot be served. */
export async function checkDatabase(link: PoolLink, schemas: readonly string[]): Promise<void> {
  const present = await queryJson<string[]>(link, { sql: SCHEMAS }).catch((error: unknown) => {
    if (!hasCode(error, 'DATABASE_UNAVAILABLE', 'DATABASE_ERROR')) throw error
    const { host, port, database, user } = new pg.Client(link.pool.config)
    const cause = error.cause instanceof AggregateError ? (error.cause.errors[0] as Error) : (error.cause as Error)
    throw new Error(`Cannot use the database ${shown(database ?? '')} at ${host}:${port} as ${shown(user ?? '')}: ${cause.message}.`)
  })
  const missing = schemas.find((schema) => !present.includes(schema))
  if (missing !== undefined) throw new Error(`The database has no schema ${shown(missing)}. Its schemas are: ${present.join(', ')}.`)
}
