import { type ColumnType, lookUpTypes } from './column-types.js'
import { databaseCause, schemaChanged } from '../connection/database-errors.js'
import { RowstreamError, shown } from '../../core/errors.js'
import { eachRow, type Link, queryJson } from '../connection/link.js'
import { identifier } from '../sql/parameters.js'
import type { Statement } from '../wire/exchange.js'

/** The column that `rowstream track` adds. It is no part of a table's rows. */
export const TRACKING_COLUMN = '_rowstream_xid'

export interface TableColumn {
  name: string
  /** As declared, such as `numeric(12,2)`. */
  declaredType: string
  type: ColumnType
  nullable: boolean
  readable: boolean
  hasDefault: boolean
  generated: boolean
}

/** A table or view, as the link's role sees it. */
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
  tracked: boolean
  /** All of them, whether readable or not. */
  columns: TableColumn[]
  /** Readable unique keys without NULLs: the primary key first, then the shortest. */
  keys: string[][]
  /** Those of `keys` in which no two rows can tie, as `ORDER BY` compares them. */
  provenKeys: string[][]
  /** Changes with the table's identity, its unique indexes and which of its columns may be NULL. */
  fingerprint: string
}

interface TableRow extends Omit<Table, 'columns' | 'sql' | 'keys' | 'provenKeys'> {
  columns: (Omit<TableColumn, 'type'> & { type: number })[]
  keys: { columns: string[]; proven: boolean }[]
}

const SERVED_KINDS = "('r', 'p', 'v', 'm', 'f')"

const FINGERPRINT = `concat(c.oid,
  array(select attnum from pg_attribute where attrelid = c.oid and attnotnull and attnum > 0
    order by 1),
  array(select indexrelid from pg_index where indrelid = c.oid and indisunique order by 1))`

/** The type of a row of `pg_attribute`, seen through domains. */
const BASE_TYPE = `(
  with recursive chain (oid) as (
    select atttypid
    union all select typbasetype from pg_type t join chain on t.oid = chain.oid where typtype = 'd'
  ) select chain.* from chain join pg_type t on t.oid = chain.oid where typtype <> 'd')`

/** The equality operator of the B-tree operator class with this alias. */
const equalityOf = (alias: string): string => `(select amopopr from pg_amop
  where amopfamily = ${alias}.opcfamily and amoplefttype = ${alias}.opcintype
    and amoprighttype = ${alias}.opcintype and amopstrategy = 3)`

/**
 * Whether an index's operator class takes the same values for equal as `ORDER BY` does:
 * `text_pattern_ops` on citext does not. A type without a default class of its own, such as varchar
 * or an enum, borrows the one for the type that the index compares.
 */
const USUAL_EQUALITY = `(
  select ${equalityOf('used')} = ${equalityOf('usual')}
  from pg_opclass used join pg_opclass usual on usual.opcmethod = used.opcmethod
    and usual.opcdefault
  where used.oid = k.class_oid and usual.opcintype in (${BASE_TYPE}, used.opcintype)
  order by usual.opcintype = used.opcintype limit 1)`

const tablesWhere = (condition: string): string => `
  select coalesce(json_agg(tables order by name), '[]')::text from (
    select c.oid::int8, n.nspname as schema, c.relname as name, obj_description(c.oid,
      'pg_class') as comment,
      case c.relkind when 'r' then 'table' when 'p' then 'partitioned table' when 'v' then 'view'
        when 'm' then 'materialized view' else 'foreign table' end as kind,
      case when c.reltuples >= 0 and not row_security_active(c.oid)
        then c.reltuples::int8 end as "estimatedRows",
      row_security_active(c.oid) as "rowSecurity", ${FINGERPRINT} as fingerprint,
      exists (select from pg_trigger where tgrelid = c.oid and tgname = 'rowstream_stamp'
        and tgenabled <> 'D') as tracked,
      array(
        select json_build_object(
          'name', attname, 'declaredType', format_type(atttypid, atttypmod), 'nullable',
            not attnotnull or ${notValidated},
          'readable', has_schema_privilege(n.oid, 'usage')
            and has_column_privilege(c.oid, attnum, 'select'),
          'hasDefault', atthasdef or attidentity <> '' or (select typdefaultbin is not null
            from pg_type where oid = atttypid),
          'generated', attgenerated <> '',
          'type', base.oid::int8)
        from pg_attribute, lateral ${BASE_TYPE} as base
        where attrelid = c.oid and attnum > 0 and not attisdropped order by attnum
      ) as columns,
      array(
        -- A deferrable key is checked by a trigger, which may be late or switched off.
        select json_build_object('columns', json_agg(attname
          order by nth), 'proven', bool_and(i.indimmediate and coalesce(${USUAL_EQUALITY}, false)))
        from pg_index i, unnest(i.indkey::int2[], i.indcollation::oid[],
          i.indclass::oid[]) with ordinality as k (number, collation_oid, class_oid, nth)
          left join pg_attribute on attrelid = c.oid and attnum = k.number
        where i.indrelid = c.oid and i.indisunique and i.indisvalid and i.indpred is null
          and nth <= i.indnkeyatts
          -- A parent's index says nothing of the rows of tables that inherit from it.
          and (c.relkind = 'p' or not exists (select from pg_inherits where inhparent = c.oid))
        group by i.indexrelid, i.indisprimary
        having bool_and(coalesce(attcollation = k.collation_oid, false))
        order by i.indisprimary desc, count(*), i.indexrelid
      ) as keys
    from pg_class c join pg_namespace n on n.oid = c.relnamespace
    where c.relkind in ${SERVED_KINDS} and ${condition}
  ) tables`

/**
 * From PostgreSQL 18, a NOT NULL constraint may be added without checking the rows that are there.
 */
const notValidated =
  "exists (select from pg_constraint where conrelid = c.oid and contype = 'n' and not convalidated and attnum = any (conkey))"

async function queryTables(
  link: Link,
  condition: string,
  values: string[],
  signal?: AbortSignal,
): Promise<Table[]> {
  const rows = await queryJson<TableRow[]>(
    link,
    { sql: tablesWhere(condition), values },
    { signal, disable: ['jit'] },
  )
  const types = await lookUpTypes(
    link,
    rows.flatMap((row) => row.columns.map((column) => column.type)),
    signal,
  )
  return rows.map((row) => {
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
const OIDS_BY_NAME = `
  select coalesce(json_agg(c.oid::int8 order by relname), '[]')::text from pg_class c
    join pg_namespace n on n.oid = c.relnamespace
  where n.nspname = $1 and c.relkind in ${SERVED_KINDS} and not c.relispartition`

/**
 * The tables and views of a schema that the role may read, by name and a few at a time. Partitions
 * are left to their parents.
 */
export async function* tableBatches(
  link: Link,
  schema: string,
  signal?: AbortSignal,
): AsyncGenerator<Table[], void, undefined> {
  const oids = await queryJson<number[]>(link, { sql: OIDS_BY_NAME, values: [schema] }, { signal })
  for (let first = 0; first < oids.length; first += BATCH_TABLES) {
    const tables = await queryTables(
      link,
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
  link: Link,
  schema: string,
  name: string,
  signal?: AbortSignal,
): Promise<Table> {
  return link.cache.get(`table ${link.role}\0${schema}\0${name}`, async () => {
    const [table] = name.includes('\0')
      ? []
      : await queryTables(link, 'n.nspname = $1 and c.relname = $2', [schema, name], signal).catch(
          (error: unknown) =>
            databaseCause(error)?.code === UNTRANSLATABLE ? [] : Promise.reject(error),
        )
    // PostgreSQL cuts a long name short before it compares.
    if (table?.name !== name) throw unknownTable(schema, name)
    return table
  })
}

export function findTableByOid(link: Link, oid: number, signal?: AbortSignal): Promise<Table[]> {
  return link.cache.get(`table ${link.role}\0${oid}`, () =>
    queryTables(link, 'c.oid = $1', [String(oid)], signal),
  )
}
