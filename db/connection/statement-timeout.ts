// PostgreSQL's statement_timeout also counts the time that a statement waits for its client. So for
// a statement that goes at a reader's or an uploader's pace it is lifted, and Rowstream applies the
// same limit to the time that it waits for the database.
import { RowstreamError } from '../../core/errors.js'
import { setLocal } from './local-settings.js'

export const CURRENT_TIMEOUT = "pg_catalog.current_setting('statement_timeout')"
export const LIFT_TIMEOUT = setLocal('statement_timeout', "'0'")

/**
 * SQL for the timeout that `ALTER ROLE … SET` gave the role in `$1`, or null. Its setting for this
 * database comes first.
 */
export const ROLE_TIMEOUT = `(
  select pg_catalog.split_part(setting, '=', 2)
  from pg_catalog.pg_db_role_setting, pg_catalog.unnest(setconfig) as setting
  where setrole = pg_catalog.to_regrole(pg_catalog.quote_ident($1))
    and setting like 'statement\\_timeout=%'
    and setdatabase in (
      0, (select oid from pg_catalog.pg_database where datname = pg_catalog.current_database()))
  order by setdatabase desc limit 1)`

const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, min: 60_000, h: 3_600_000, d: 86_400_000 }

/** Reads a duration as PostgreSQL shows it, such as `0` or `2min`. */
export function milliseconds(shown: string): number {
  const unit = shown.replace(/^\d+/, '')
  return Number.parseInt(shown, 10) * (UNIT_MS[unit] ?? 1)
}

export function statementTimedOut(ms: number): RowstreamError {
  return new RowstreamError(
    'STATEMENT_TIMEOUT',
    `The statement passed the database's statement_timeout of ${ms} ms.`,
  )
}
