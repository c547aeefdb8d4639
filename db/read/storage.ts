// TRUNCATE and the rewriting of a table are not MVCC-safe, and pages have no lock between them. So
// a read could take a table that was emptied or swapped for one that has ended. The statements here
// fail instead.

import { RowstreamError } from '../../core/errors.js'
import { eachRow, type Link, queryJson } from '../connection/link.js'
import type { Statement } from '../wire/exchange.js'
import { nodesOf, type PlanNode } from './explain.js'
import { fromClause, numbered, orderClause, type Selection } from '../sql/selection.js'

export type TableName = [schema: string, name: string]

/** It reads the catalog as it is now, whatever the snapshot. */
const FILE = 'pg_catalog.pg_relation_filenode(c.oid)'
/** It is another once a partition has been detached and attached again. */
const ATTACHMENT =
  '(select min(i.xmin::text) from pg_catalog.pg_inherits i where i.inhrelid = c.oid)'
const FINGERPRINT = `
  select coalesce(
    string_agg(concat(c.oid, ':', ${FILE}, c.relispartition, ${ATTACHMENT}), ' ' order by c.oid), ''
  ) as fingerprint
  from json_array_elements($1::text::json) as named
    join pg_catalog.pg_namespace n on n.nspname = (named ->> 0)::name
    join pg_catalog.pg_class c on c.relnamespace = n.oid and c.relname = (named ->> 1)::name`
const OWN_LOCKS =
  "(select relation from pg_catalog.pg_locks where pid = pg_backend_pid() and mode = 'AccessShareLock' and relation is not null) as locks"

function rewritten(): RowstreamError {
  return new RowstreamError(
    'SCHEMA_CHANGED',
    'A table of the query was truncated, rewritten or replaced during the read.',
    { hint: 'Start the read over.' },
  )
}

/** The tables and partitions that a plan reads. */
export function tablesIn(plan: PlanNode): TableName[] {
  return nodesOf(plan).flatMap(({ Schema: schema, 'Relation Name': name }): TableName[] =>
    schema && name ? [[schema, name]] : [],
  )
}

/** The same for a link that cannot explain: planning a statement locks them. */
export function tablesLockedBy(
  link: Link,
  selection: Selection,
  signal?: AbortSignal,
): Promise<TableName[]> {
  const sql = `select coalesce(json_agg(json_build_array(nspname, relname)), '[]')::text as tables
    from ${OWN_LOCKS} join pg_catalog.pg_class c on c.oid = relation
      join pg_catalog.pg_namespace n on n.oid = relnamespace
    where relkind in ('r', 'm') and nspname <> 'pg_catalog' and not exists (${noRowsOf(selection)})`
  return queryJson(link, { sql, ...selection.parameters, blame: selection.blame }, { signal })
}

function rowsOf(selection: Selection): string {
  return `select ${numbered(selection.columns.map(({ sql }) => sql))} ${fromClause(selection)}`
}

function noRowsOf(selection: Selection): string {
  return `${rowsOf(selection)} limit 0`
}

/**
 * A statement that notes the tables' files when it first runs, and later fails if they are others.
 * After a page, in its transaction, it vouches for that page.
 */
export interface StorageCheck extends Statement {
  /** Until it has, a read must run it before its first page. */
  hasRun: boolean
}

export function storageCheck(link: Link, tables: readonly TableName[]): Promise<StorageCheck> {
  const names = JSON.stringify(tables)
  return link.cache.get(`storage ${names}`, async () => {
    let known: string | null = null
    const check: StorageCheck = {
      sql: FINGERPRINT,
      values: [names],
      reusable: true,
      hasRun: false,
      sink: eachRow(([fingerprint]) => {
        if (check.hasRun && fingerprint !== known) throw rewritten()
        check.hasRun = true
        known = fingerprint
      }),
    }
    return check
  })
}

/**
 * For a transaction with one snapshot: statements that lock the selection's tables, and fail if one
 * was rewritten since that snapshot.
 */
export function snapshotChecks(selection: Selection): Statement[] {
  const newer = `select from ${OWN_LOCKS} left join pg_catalog.pg_class c on c.oid = relation
    where c.oid is null or relkind in ('r', 'm') and relfilenode not in (0, ${FILE})`
  const sink = eachRow(() => {
    throw rewritten()
  })
  return [lockTables(selection), { sql: newer, sink }]
}

/** A statement that reads nothing, and leaves the selection's tables locked against rewriting. */
export function lockTables(selection: Selection): Statement {
  return { sql: noRowsOf(selection), ...selection.parameters, blame: selection.blame }
}

/**
 * A statement that makes the first row, and so also locks the tables that functions read for it.
 */
export function lockFunctionsTables(selection: Selection): Statement {
  const sql = `${rowsOf(selection)}${orderClause(selection.order)} limit 1`
  return { sql, ...selection.parameters, blame: selection.blame }
}
