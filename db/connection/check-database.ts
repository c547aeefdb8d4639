// What is wrong with a database is said at start. A start stops only if nothing could be served;
// the rest is a warning.
import { checkConnection } from './check-connection.js'
import type { Databases } from './databases.js'
import { shown } from '../../core/errors.js'
import { PoolExecutor, queryJson } from './executor.js'
import { type ServerZones, zoneOfSetting } from './zone-names.js'

const OLDEST_VERSION = 13

const OVERVIEW = `select json_build_object(
  'version', current_setting('server_version'),
  'schemas', array(
    select nspname from pg_namespace where nspname !~ '^pg_(toast|temp)' order by 1))`

/** Those of the names in $2 that are no table or view of the schemas in $1. */
const MISSING_TABLES = `select to_json(array(
  select json_array_elements_text($2::json)
  except
  select unnest(array[relname::text, nspname || '.' || relname])
  from pg_class c join pg_namespace n on n.oid = c.relnamespace
  where relkind in ('r', 'p', 'v', 'm', 'f')
    and nspname in (select json_array_elements_text($1::json))
  order by 1))`

interface Overview {
  version: string
  schemas: string[]
}

interface Served {
  schemas: readonly string[]
  tables?: readonly string[]
}

/** Throws, in one line without a password, why a command cannot work on the database. */
export async function checkDatabase(
  executor: PoolExecutor,
  schemas: readonly string[],
): Promise<void> {
  const [tooOld] = await inspect(executor, schemas)
  if (tooOld) throw new Error(tooOld)
}

/** Throws why the primary cannot be served, and otherwise gives warnings of what will not work. */
export async function checkServed(databases: Databases, served: Served): Promise<string[]> {
  const primary = new PoolExecutor(databases.primary, { readOnly: true })
  const ofPrimary = await inspect(primary, served.schemas)
  const ofTables = await tableWarnings(primary, served)
  const ofReplicas = await Promise.all(
    databases.replicas.map(async (pool, index) => {
      const problems = await inspect(
        new PoolExecutor(pool, { readOnly: true }),
        served.schemas,
      ).catch((error: Error) => [error.message])
      return problems.map((problem) => `Replica ${index + 1}: ${problem}`)
    }),
  )
  return [...ofPrimary, ...ofTables, ...ofReplicas.flat()]
}

/** The zones that the settings stand for. Throws if the database has no such zone. */
export async function checkZones({ primary }: Databases, given: ServerZones): Promise<ServerZones> {
  const executor = new PoolExecutor(primary, { readOnly: true })
  return {
    timeZone: await zoneOfSetting(executor, '--time-zone', given.timeZone),
    timestampZone: await zoneOfSetting(executor, '--timestamp-zone', given.timestampZone),
  }
}

/**
 * Throws if the database cannot be reached or lacks a schema. Gives a warning if it is too old, as
 * some reads still work there.
 */
async function inspect(executor: PoolExecutor, schemas: readonly string[]): Promise<string[]> {
  await checkConnection(executor)
  const { version, schemas: present } = await queryJson<Overview>(executor, { sql: OVERVIEW })
  const missing = schemas.find((schema) => !present.includes(schema))
  if (missing !== undefined) {
    throw new Error(
      `The database has no schema ${shown(missing)}. Its schemas are: ${present.join(', ')}.`,
    )
  }
  if (Number.parseInt(version, 10) >= OLDEST_VERSION) return []
  return [`The database is PostgreSQL ${version}, and Rowstream needs ${OLDEST_VERSION} or later.`]
}

/**
 * A listed table that is missing does not stop the start: a migration may be about to create it.
 */
async function tableWarnings(
  executor: PoolExecutor,
  { schemas, tables }: Served,
): Promise<string[]> {
  if (!tables) return []
  try {
    const missing = await queryJson<string[]>(executor, {
      sql: MISSING_TABLES,
      values: [JSON.stringify(schemas), JSON.stringify(tables)],
    })
    return missing.map(
      (name) =>
        `--table ${shown(name)} is no table or view in the schemas that are served ` +
        `(${schemas.join(', ')}).`,
    )
  } catch (error) {
    // As when a name has a character that the database's encoding lacks. The other tables can still
    // be served.
    const { message } = ((error as Error).cause ?? error) as Error
    return [`The names in --table could not be looked up: ${message}.`]
  }
}
