// Foreign keys as the catalog has them, whatever the role may see. The child is the table that has
// the constraint, and the parent the one that it references. In the SQL, `k` is its pg_constraint.

import { eachRow, type Executor, queryJson } from '../connection/executor.js'
import { byIndex, oidList } from './oid-list.js'
import { baseTypeOf, equalityOf } from './table-sql.js'

export type Side = 'child' | 'parent'

interface KeyColumn {
  number: number
  /** What to append so that the operator takes the column: `::type`, or nothing. */
  cast: string
  /** What to append when this is the column looked up: ` collate name`, or nothing. */
  collate: string
}

export interface ColumnPair extends Record<Side, KeyColumn> {
  /** The constraint's own equality, which has the parent on its left. */
  operator: string
}

interface KeyEnd {
  table: number
  /** Whether no two of its rows can match one row of the other table. */
  provenUnique: boolean
}

export interface ForeignKey extends Record<Side, KeyEnd> {
  name: string
  pairs: ColumnPair[]
  /** Whether the child's columns are exactly those of its primary key or a unique constraint. */
  oneToOne: boolean
  childPrimaryKey: number[] | null
}

/** `anyenum` and its like cannot be cast to, and do not take a domain: its base type is used. */
const castOf = (column: string, operandType: string): string => `coalesce((
  select format('::%s.%I', typnamespace::regnamespace, typname) from pg_type
  where oid <> ${column}.atttypid and oid = (
    select case when typtype = 'p' then ${baseTypeOf(`${column}.atttypid`)} else oid end
    from pg_type where oid = ${operandType})), '')`

const isDeterministic = (collation: string): string =>
  `coalesce((select collisdeterministic from pg_collation where oid = ${collation}), true)`

/**
 * The parent's collation says what is equal. Deterministic collations all agree on that, so among
 * them the looked-up column keeps its own, which its index has.
 */
const collateOf = (column: string): string => `coalesce((
  select format(' collate %s.%I', collnamespace::regnamespace, collname) from pg_collation
  where parent.attcollation <> child.attcollation and child.attcollation <> 0
    and parent.attcollation <> 0 and oid = case
      when ${isDeterministic('parent.attcollation')} and ${isDeterministic('child.attcollation')}
      then ${column}.attcollation else parent.attcollation end), '')`

const keyColumn = (column: string, operandType: string): string => `json_build_object(
  'number', ${column}.attnum,
  'cast', ${castOf(column, operandType)},
  'collate', ${collateOf(column)})`

const PAIRS = `array(
  select json_build_object(
    'operator', format('operator(%s.%s)', o.oprnamespace::regnamespace, o.oprname),
    'parent', ${keyColumn('parent', 'o.oprleft')},
    'child', ${keyColumn('child', 'o.oprright')})
  from generate_subscripts(k.conkey, 1) as nth
    join pg_attribute child on child.attrelid = k.conrelid and child.attnum = k.conkey[nth]
    join pg_attribute parent on parent.attrelid = k.confrelid and parent.attnum = k.confkey[nth]
    join pg_operator o on o.oid = k.conpfeqop[nth]
  order by nth)`

/** A unique index proves it if it is never deferred and tells apart no values that the join equates. */
const keyEnd = (table: string, numbers: string, operators: string): string => `json_build_object(
  'table', ${table}::int8,
  'provenUnique', exists (
    select from pg_index i
    where indrelid = ${table} and indisunique and indisvalid and indimmediate and indpred is null
      and not exists (
        select from generate_series(0, indnkeyatts - 1) as place
        where not exists (
          select from generate_subscripts(${numbers}, 1) as nth
            join pg_attribute parent on attrelid = k.confrelid and attnum = k.confkey[nth]
            join pg_opclass used on used.oid = indclass[place]
          where ${numbers}[nth] = indkey[place] and ${operators}[nth] = ${equalityOf('used')}
            and (indcollation[place] = parent.attcollation
              or ${isDeterministic('parent.attcollation')}))))
    -- An index says nothing of the rows of tables that inherit from its own.
    and not exists (
      select from pg_inherits join pg_class c on c.oid = inhparent
      where inhparent = ${table} and relkind <> 'p'))`

/** pg_constraint has no index on the parent, but pg_depend has. */
const FOREIGN_KEYS = `
  select json_build_object(
    'name', k.conname,
    'pairs', ${PAIRS},
    'child', ${keyEnd('k.conrelid', 'k.conkey', 'k.conffeqop')},
    'parent', ${keyEnd('k.confrelid', 'k.confkey', 'k.conppeqop')},
    'oneToOne', exists (
      select from pg_constraint u
      where u.conrelid = k.conrelid and u.contype in ('p', 'u')
        and u.conkey <@ k.conkey and u.conkey @> k.conkey),
    'childPrimaryKey', (
      select p.conkey from pg_constraint p where p.conrelid = k.conrelid and p.contype = 'p'))
  from pg_constraint k
  where k.oid = any (array(
      select oid from pg_constraint where conrelid = any ($1::oid[])
      union all
      select objid from pg_depend
      where refclassid = 'pg_class'::regclass and refobjid = any ($2::oid[])
        and classid = 'pg_constraint'::regclass))
    and k.contype = 'f'
    -- Each partition, at either end, has a copy of the constraint.
    and k.conparentid = 0
    -- A key with a PERIOD matches rows that overlap, any number of them at both ends.
    and not (select indisexclusion from pg_index where indexrelid = k.conindid)
  order by k.conname, k.oid`

/** The foreign keys that have one of these tables on that side. */
export async function foreignKeysOf(
  executor: Executor,
  tables: Record<Side, readonly number[]>,
  signal?: AbortSignal,
): Promise<ForeignKey[]> {
  const keys: ForeignKey[] = []
  if (tables.child.length === 0 && tables.parent.length === 0) return keys
  const statement = {
    sql: FOREIGN_KEYS,
    values: [oidList(tables.child), oidList(tables.parent)],
    reusable: true,
    sink: eachRow(([json]) => keys.push(JSON.parse(json as string) as ForeignKey)),
  }
  await executor.run([statement], byIndex(signal))
  return keys
}

const HAS_PERIOD_KEY = `
  select to_json(exists (
    select from pg_constraint k join pg_index on indexrelid = k.conindid
    where k.contype = 'f' and indisexclusion
      and (k.conrelid, k.confrelid) in (($1::oid, $2::oid), ($2::oid, $1::oid))))::text`

/** Whether a foreign key with a `PERIOD` joins two tables, in either direction. */
export function havePeriodKey(
  executor: Executor,
  tables: readonly [number, number],
  signal?: AbortSignal,
): Promise<boolean> {
  return queryJson(executor, { sql: HAS_PERIOD_KEY, values: tables.map(String) }, { signal })
}
