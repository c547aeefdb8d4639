import { type Executor, queryJson } from '../connection/executor.js'
import { type ColumnType, lookUpTypes } from './column-types.js'
import { identifier } from './identifier.js'
import { byIndex, oidList } from './oid-list.js'
import { baseTypeOf } from './table-sql.js'
import type { Table } from './tables.js'

/** A function of a table's row, which a request can use like a column. */
export interface ComputedColumn {
  name: string
  /** As declared, which may be a domain. */
  declaredType: string
  /** If so, the name of the type behind it. */
  baseType: string | null
  type: ColumnType
  /** Whether it is declared to give the same value for the same row in every statement. */
  immutable: boolean
  /** The call. The alias is SQL, and stands for the table itself, not for a subquery of it. */
  sql(rowAlias: string): string
}

interface FunctionRow extends Omit<ComputedColumn, 'type' | 'sql'> {
  table: number
  type: number
}

/** pg_proc has no index that starts with the arguments, but pg_depend has. */
const FUNCTIONS = `
  select coalesce(json_agg(functions order by name), '[]')::text from (
    select c.oid::int8 as "table", proname as name, provolatile = 'i' as immutable,
      format_type(prorettype, null) as "declaredType", result.oid::int8 as type,
      case when result.oid <> prorettype then format_type(result.oid, null) end as "baseType"
    from pg_class c
      join pg_proc p on p.oid = any (array(
        select objid from pg_depend
        where refclassid = 'pg_type'::regclass and refobjid = c.reltype
          and classid = 'pg_proc'::regclass))
      join pg_type result on result.oid = ${baseTypeOf('prorettype')}
    where c.oid = any ($1::oid[]) and pronamespace = relnamespace
      and prokind = 'f' and pronargs = 1 and proargtypes[0] = c.reltype
      and not proretset and result.typtype <> 'p'
      and has_function_privilege(p.oid, 'execute')
      -- Rows of a table are no value of this one, and that table may be hidden.
      and not exists (
        select from pg_type part join pg_class owner on owner.oid = part.typrelid
        where part.oid in (result.oid, result.typelem) and owner.relkind <> 'c')
  ) functions`

/** The computed columns of each of `tables`, by its oid. */
export async function findComputedColumns(
  executor: Executor,
  tables: readonly Table[],
  signal?: AbortSignal,
): Promise<Map<number, ComputedColumn[]>> {
  const found = new Map(tables.map(({ oid }): [number, ComputedColumn[]] => [oid, []]))
  // To pass a row to a function is to read all of it.
  const readable = tables.filter(({ columns }) => columns.every((column) => column.readable))
  const byOid = new Map(readable.map((table) => [table.oid, table]))
  const statement = { sql: FUNCTIONS, values: [oidList(byOid.keys())], reusable: true }
  const rows = await queryJson<FunctionRow[]>(executor, statement, byIndex(signal))
  if (rows.length === 0) return found

  const typeOids = rows.map(({ type }) => type)
  const types = await lookUpTypes(executor, typeOids, signal)
  for (const { table, type, ...computed } of rows) {
    const { schema, columns } = byOid.get(table) as Table
    if (columns.some(({ name }) => name === computed.name)) continue
    found.get(table)?.push({
      ...computed,
      type: types.get(type) as ColumnType,
      sql: (rowAlias) => `${identifier(schema)}.${identifier(computed.name)}(${rowAlias}.*)`,
    })
  }
  return found
}
