import type { Table } from '../catalog/tables.js'
import { type Executor, queryJson } from '../connection/executor.js'
import { type MoneyFormat, moneyFormat } from './money-format.js'
import type { ImportZone } from './zoned-clock.js'

/** What it takes to write a value of a type as PostgreSQL reads it. Domains are seen through. */
export interface ValueType {
  name: string
  /** As in `numeric(12,2)`, in PostgreSQL's own encoding; -1 for none. */
  modifier: number
  /** Of an array. */
  element?: ValueType
  delimiter: string
  /** Of a range or a multirange. */
  bound?: ValueType
  /** Of `money`. */
  money?: MoneyFormat
  /** Of a `timestamp` column that holds this zone's clock. */
  clock?: ImportZone
  /** Of a composite. */
  fields?: Map<string, ValueType>
}

interface TypeRow {
  oid: number
  name: string
  base: number
  modifier: number
  element: number
  bound: number | null
  delimiter: string
  fields: [name: string, type: number, modifier: number][] | null
}

/** By way of JSON, since `pg_range` has no column for multiranges before PostgreSQL 14. */
const BOUND = `case when typcategory = 'R' then (
  select rngsubtype from pg_range
  where pg_type.oid in (rngtypid, (to_jsonb(pg_range) ->> 'rngmultitypid')::oid)) end`

/** The row type of a table, and every type inside it. */
const TYPES = `
  with recursive inside (oid) as (
    select reltype from pg_class where oid = $1
    union
    select unnest(array[typbasetype, typelem, ${BOUND}] || array(
      select atttypid from pg_attribute where attrelid = typrelid and attnum > 0))
    from inside join pg_type using (oid)
  )
  select json_agg(json_build_object(
    'oid', oid::int8, 'name', typname, 'base', typbasetype::int8,
    'modifier', typtypmod, 'delimiter', typdelim, 'bound', (${BOUND})::int8,
    'element', case when typcategory = 'A' then typelem::int8 else 0 end,
    'fields', (
      select json_agg(json_build_array(attname, atttypid::int8, atttypmod) order by attnum)
      from pg_attribute where attrelid = typrelid and attnum > 0 and not attisdropped)
  ) order by typrelid <> $1)::text from inside join pg_type using (oid)`

/** By column name. */
export async function valueTypes(
  executor: Executor,
  table: Table,
  signal: AbortSignal,
): Promise<Map<string, ValueType>> {
  const rows = await queryJson<TypeRow[]>(
    executor,
    { sql: TYPES, values: [String(table.oid)] },
    { signal },
  )
  const hasMoney = rows.some(({ name }) => name === 'money')
  const money = hasMoney ? await moneyFormat(executor, signal) : undefined
  const typeOf = (oid: number, modifier: number): ValueType => {
    const row = rows.find((candidate) => candidate.oid === oid) as TypeRow
    const { name, base, element, bound, delimiter, fields } = row
    if (base) return typeOf(base, modifier < 0 ? row.modifier : modifier)
    return {
      name,
      modifier,
      delimiter,
      element: element ? typeOf(element, modifier) : undefined,
      bound: bound ? typeOf(bound, -1) : undefined,
      money: name === 'money' && !fields ? money : undefined,
      fields: fields
        ? new Map(fields.map(([field, ...type]) => [field, typeOf(...type)]))
        : undefined,
    }
  }
  return typeOf(rows[0].oid, -1).fields ?? new Map()
}
