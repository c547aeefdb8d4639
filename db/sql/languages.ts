import { RowstreamError, shown } from '../../core/errors.js'
import { queryJson } from '../connection/executor.js'
import type { Compilation } from './compilation.js'

const IS_USABLE = `
  select to_json(exists (
    select from pg_ts_config join pg_namespace n on n.oid = cfgnamespace
    where nspname || '.' || cfgname = $1 and has_schema_privilege(n.oid, 'usage')))::text`

/**
 * Refuses `fts(schema.name)` in the same words whether the configuration is missing, its schema is
 * missing or its schema is forbidden. PostgreSQL's own errors would tell which schemas exist.
 */
export async function checkLanguages({ languages, executor, signal }: Compilation): Promise<void> {
  for (const { name, label } of languages.filter(({ name }) => name.includes('.'))) {
    const statement = { sql: IS_USABLE, values: [name.toLowerCase()] }
    if (await queryJson<boolean>(executor, statement, { signal })) continue
    const problem = `there is no text search configuration ${shown(name)}`
    throw new RowstreamError('BAD_QUERY', `In ${label}: ${problem}.`)
  }
}
