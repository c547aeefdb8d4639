import { hasCode } from '../../core/errors.js'
import { type Executor, queryJson } from '../connection/executor.js'
import type { Table } from './tables.js'

/** A value with fewer rows is quickly read by whichever plan suits the others. */
const COMMON_ROWS = 1000

const SKEWED = `
  select coalesce(json_agg(attname), '[]')::text
  from pg_catalog.pg_stats
  where schemaname = $1 and tablename = $2 and most_common_freqs[1] * $3::float8 > ${COMMON_ROWS}`

/**
 * The columns of a table in which the planner knows of a value with many rows. Gives undefined if
 * the role may not ask.
 */
export async function skewedColumns(
  executor: Executor,
  { schema, name, estimatedRows }: Table,
  signal: AbortSignal,
): Promise<readonly string[] | undefined> {
  const values = [schema, name, String(estimatedRows ?? 0)]
  try {
    return await queryJson<string[]>(executor, { sql: SKEWED, values, reusable: true }, { signal })
  } catch (error) {
    if (hasCode(error, 'FORBIDDEN')) return undefined
    throw error
  }
}
