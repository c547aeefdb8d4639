import type { Table } from '../catalog/tables.js'
import { asItself, tablesInViews } from '../catalog/view-columns.js'
import { type Executor, queryJson } from '../connection/executor.js'

export interface UniqueIndex {
  columns: string[]
  /** The SQL of a partial index's `WHERE`. */
  predicate: string | null
  /** The columns of its key and of its predicate. */
  reads: string[]
  /** Whether it is a key `WITHOUT OVERLAPS`. */
  isTemporal: boolean
}

/** What the catalog says about resolving conflicts in a table. */
export interface ConflictFacts {
  indexes: UniqueIndex[]
  /** Columns without which a new row may be refused, or takes a value from a sequence. */
  needed: string[]
  /** Columns that the role may both read and insert. */
  borrowable: string[]
}

interface FactsRow extends Omit<ConflictFacts, 'needed' | 'borrowable'> {
  needed: [table: number, number: number][]
  borrowable: Record<number, string> | null
}

/** `$2` are the tables whose columns `$1` shows. */
const FACTS = `
  select json_build_object(
    'indexes', array(
      select json_build_object(
        'columns', array(
          select attname from pg_attribute
          where attrelid = $1 and attnum = any ((indkey::int2[])[:indnkeyatts - 1])),
        'predicate', pg_get_expr(indpred, indrelid),
        'reads', array(
          select attname from pg_depend
          join pg_attribute on attrelid = refobjid and attnum = refobjsubid
          where classid = 'pg_class'::regclass and objid = indexrelid
            and refclassid = 'pg_class'::regclass and refobjid = $1),
        'isTemporal', indisexclusion)
      from pg_index where indrelid = $1 and indisunique and indisvalid and indexprs is null),
    'needed', array(
      select json_build_array(attrelid::int8, attnum)
      from pg_attribute
      join pg_type on pg_type.oid = atttypid
      left join pg_attrdef on adrelid = attrelid and adnum = attnum
      where attrelid = any ($2::oid[]) and attnum > 0 and attgenerated = '' and (
        (attnotnull or typtype = 'd') and not atthasdef
        or pg_get_expr(adbin, adrelid) like '%nextval(%'
        or exists (
          select from pg_constraint
          where conrelid = attrelid and contype = 'c'
            and cardinality(conkey) > 1 and attnum = any (conkey)))),
    'borrowable', (
      select json_object_agg(attnum, attname) from pg_attribute
      where attrelid = $1 and attnum > 0 and not attisdropped and attgenerated = ''
        and has_column_privilege(attrelid, attnum, 'select')
        and has_column_privilege(attrelid, attnum, 'insert'))
  )::text`

export async function conflictFacts(
  executor: Executor,
  { oid, kind }: Table,
  signal: AbortSignal,
): Promise<ConflictFacts> {
  const sources = kind === 'view' ? await tablesInViews(executor, [oid], signal) : [asItself(oid)]
  const values = [String(oid), `{${sources.map(({ table }) => table).join()}}`]
  const row = await queryJson<FactsRow>(executor, { sql: FACTS, values }, { signal })
  const needed = row.needed.flatMap(([table, number]) => {
    // A view may show a column twice, and an INSERT may name it only once.
    const shown = sources.find((source) => source.table === table)?.showing(number) ?? []
    return (shown.length === 1 && row.borrowable?.[shown[0]]) || []
  })
  return { indexes: row.indexes, needed, borrowable: Object.values(row.borrowable ?? {}) }
}
