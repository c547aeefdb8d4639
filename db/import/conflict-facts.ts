import { byIndex, oidList } from '../catalog/oid-list.js'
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

const checksOf = (column: string): string => `
  select from pg_constraint
  where conrelid = ${column}.attrelid and contype = 'c' and ${column}.attnum = any (conkey)`

/**
 * Of each table in `$2`, by its own constraints or by those of a partition. A generated column that
 * has a constraint may need any other. A default from a setting or from a user's function may be
 * null, fail, or draw on a sequence.
 */
const NEEDED = `
  with recursive storing (root, member) as (
    select root, root from unnest($2::oid[]) as root
    union all
    select root, inhrelid from storing
    join pg_inherits on inhparent = member
    join pg_class on pg_class.oid = inhrelid and relispartition)
  select distinct root, own.attnum
  from storing
  join pg_attribute a on a.attrelid = member
  join pg_attribute own on own.attrelid = root and own.attname = a.attname
  join pg_type on pg_type.oid = a.atttypid
  left join pg_attrdef on adrelid = a.attrelid and adnum = a.attnum
  where a.attnum > 0 and a.attgenerated = '' and (
    (a.attnotnull or typtype = 'd') and not a.atthasdef
    or pg_get_expr(adbin, adrelid) ~ '(nextval|current_setting)[(]'
    or exists (
      select from pg_depend
      where classid = 'pg_attrdef'::regclass and objid = pg_attrdef.oid
        and refclassid = 'pg_proc'::regclass)
    or exists (${checksOf('a')} and (cardinality(conkey) > 1 or not a.atthasdef))
    or exists (
      select from pg_attribute g
      where g.attrelid = member and g.attgenerated <> ''
        and (g.attnotnull or exists (${checksOf('g')}))))`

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
    'needed', array(select json_build_array(root::int8, attnum) from (${NEEDED}) as needed),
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
  const values = [String(oid), oidList(sources.map(({ table }) => table))]
  const row = await queryJson<FactsRow>(executor, { sql: FACTS, values }, byIndex(signal))
  const needed = row.needed.flatMap(([table, number]) => {
    // A view may show a column twice, and an INSERT may name it only once.
    const shown = sources.find((source) => source.table === table)?.showing(number) ?? []
    return (shown.length === 1 && row.borrowable?.[shown[0]]) || []
  })
  return { indexes: row.indexes, needed, borrowable: Object.values(row.borrowable ?? {}) }
}
