import type { Table } from '../catalog/tables.js'
import { type Executor, queryJson } from '../connection/executor.js'
import { STAMP_TRIGGER } from '../live/tracking-sql.js'

/** What the catalog says about writing to a table. */
export interface WriteFacts {
  /** Whether it has rules for INSERT, which COPY would pass by. */
  hasRules: boolean
  /** Whether it has a trigger that can keep a row out of it, or put the row elsewhere. */
  hasRowTriggers: boolean
  primaryKey: string[]
  /** Identity columns that are `generated always`, which no UPDATE may set. */
  fixedColumns: string[]
}

/** Bits of `pg_trigger.tgtype`. */
const ROW_INSERT = 1 | 4
const BEFORE_OR_INSTEAD = 2 | 64

const FACTS = `
  select json_build_object(
    'hasRules', exists (select from pg_rewrite where ev_class = $1 and ev_type = '3'),
    'hasRowTriggers', exists (
      select from pg_trigger
      where tgrelid in (select $1 union select relid from pg_partition_tree($1::regclass))
        and tgtype & ${ROW_INSERT} = ${ROW_INSERT} and tgtype & ${BEFORE_OR_INSTEAD} <> 0
        and tgenabled <> 'D' and tgname <> '${STAMP_TRIGGER}'),
    'primaryKey', array(
      select attname from pg_constraint
      join pg_attribute on attrelid = conrelid and attnum = any (conkey)
      where conrelid = $1 and contype = 'p'),
    'fixedColumns', array(
      select attname from pg_attribute where attrelid = $1 and attidentity = 'a')
  )::text`

export function writeFacts(
  executor: Executor,
  table: Table,
  signal: AbortSignal,
): Promise<WriteFacts> {
  return queryJson(executor, { sql: FACTS, values: [String(table.oid)] }, { signal })
}
