import { RowstreamError, shown } from '../../core/errors.js'
import { databaseCause, schemaChanged } from '../connection/database-errors.js'
import { eachRow, type Executor, queryJson } from '../connection/executor.js'
import type { Statement } from '../connection/statement.js'
import type { ColumnType } from './column-types.js'
import { identifier } from './identifier.js'
import { FINGERPRINT, OIDS_BY_NAME, tablesWhere } from './table-sql.js'

/** The column that `rowstream track` adds. It is no part of a table's rows. */
export const TRACKING_COLUMN = '_rowstream_xid'

export interface TableColumn {
  name: string
  comment: string | null
  /** As declared, such as `numeric(12,2)`. */
  declaredType: string
  /** If that is a domain, the name of the type behind it. */
  baseType: string | null
  type: ColumnType
  nullable: boolean
  readable: boolean
  hasDefault: boolean
  generated: boolean
}

/** A table or view, as the executor's role sees it. */
export interface Table {
  oid: number
  schema: string
  name: string
  /** Qualified and quoted. */
  sql: string
  kind: 'table' | 'partitioned table' | 'view' | 'materialized view' | 'foreign table'
  comment: string | null
  estimatedRows: number | null
  /** Whether row-level security applies to the role. */
  rowSecurity: boolean
  /** Whether it applies to a table that this is a partition or child of, and not to this. */
  escapesPolicy: boolean
  tracked: boolean
  /** All of them, whether readable or not. */
  columns: TableColumn[]
  /** Readable unique keys without NULLs: the primary key first, then the shortest. */
  keys: string[][]
  /** Those of `keys` in which no two rows can tie, as `ORDER BY` compares them. */
  provenKeys: string[][]
  /** For a table without `keys`: columns that the operator says are unique together. */
  claimedKey?: readonly string[]
  /** The columns by which an index gives its rows in order. */
  indexed: string[]
  /** Changes with the table's identity, its unique indexes and which of its columns may be NULL. */
  fingerprint: string
}

interface TableRow extends Omit<Table, 'columns' | 'sql' | 'keys' | 'provenKeys'> {
  columns: (Omit<TableColumn, 'type'> & { type: number })[]
  keys: { columns: string[]; proven: boolean }[]
}

async function queryTables(
  executor: Executor,
  condition: string,
  values: string[],
  signal?: AbortSignal,
): Promise<Table[]> {
  const found = await queryJson<{ tables: TableRow[]; types: ColumnType[] }>(
    executor,
    { sql: tablesWhere(condition), values, reusable: true },
    { signal, disable: ['jit'] },
  )
  const types = new Map(found.types.map((type) => [type.oid, type]))
  return found.tables.map((row) => {
    const isUsable = (name: string): boolean =>
      row.columns.some((column) => column.name === name && column.readable && !column.nullable)
    const keys = row.keys.filter((key) => key.columns.every(isUsable))
    return {
      ...row,
      sql: `${identifier(row.schema)}.${identifier(row.name)}`,
      columns: row.columns.map((column) => ({
        ...column,
        type: types.get(column.type) as ColumnType,
      })),
      keys: keys.map((key) => key.columns),
      provenKeys: keys.filter((key) => key.proven).map((key) => key.columns),
    }
  })
}

/** The columns that make up a table's rows for the role that looked it up. */
export function visibleColumns(table: Table): TableColumn[] {
  return table.columns.filter((column) => column.readable && column.name !== TRACKING_COLUMN)
}

const BATCH_TABLES = 200

/**
 * The tables and views of a schema that the role may read, by name and a few at a time. Partitions
 * are left to their parents.
 */
export async function* tableBatches(
  executor: Executor,
  schema: string,
  signal?: AbortSignal,
): AsyncGenerator<Table[], void, undefined> {
  const oids = await queryJson<number[]>(
    executor,
    { sql: OIDS_BY_NAME, values: [schema] },
    { signal },
  )
  for (let first = 0; first < oids.length; first += BATCH_TABLES) {
    const tables = await queryTables(
      executor,
      'c.oid = any ($1::oid[])',
      [`{${oids.slice(first, first + BATCH_TABLES)}}`],
      signal,
    )
    yield tables.filter((table) => visibleColumns(table).length > 0)
  }
}

/** A statement that fails if paging by what is known of the table could now skip rows. */
export function keysCheck({ sql, fingerprint }: Table): Statement {
  const sink = eachRow(([now]) => {
    if (now !== fingerprint) throw schemaChanged()
  })
  return {
    sql: `select ${FINGERPRINT} from (select to_regclass($1)::oid as oid) as c`,
    values: [sql],
    reusable: true,
    sink,
  }
}

export function unknownTable(schema: string, name: string): RowstreamError {
  return new RowstreamError(
    'UNKNOWN_TABLE',
    `There is no table or view ${shown(name)} in the schema ${shown(schema)}.`,
    {
      hint: 'GET /tables lists them.',
    },
  )
}

/** The state of a text with a character that the database's encoding lacks. */
const UNTRANSLATABLE = '22P05'

export function findTable(
  executor: Executor,
  schema: string,
  name: string,
  signal?: AbortSignal,
): Promise<Table> {
  return executor.cache.get(`table ${executor.role}\0${schema}\0${name}`, async () => {
    const [table] = name.includes('\0')
      ? []
      : await queryTables(
          executor,
          'n.nspname = $1 and c.relname = $2',
          [schema, name],
          signal,
        ).catch((error: unknown) =>
          databaseCause(error)?.code === UNTRANSLATABLE ? [] : Promise.reject(error),
        )
    // PostgreSQL cuts a long name short before it compares.
    if (table?.name !== name) throw unknownTable(schema, name)
    return table
  })
}

export function findTableByOid(
  executor: Executor,
  oid: number,
  signal?: AbortSignal,
): Promise<Table[]> {
  return executor.cache.get(`table ${executor.role}\0${oid}`, () =>
    queryTables(executor, 'c.oid = $1', [String(oid)], signal),
  )
}
