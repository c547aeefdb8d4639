// TRUNCATE and the rewriting of a table are not MVCC-safe, and no lock keeps a schema from being
// renamed. So even the statements of one snapshot could read an emptied table, or two tables. The
// statements here lock tables, and fail instead.

import { RowstreamError } from '../../core/errors.js'
import { LOCKED_RELATIONS } from '../catalog/relation-states.js'
import type { Table } from '../catalog/tables.js'
import { failOnRow } from '../connection/executor.js'
import type { Statement } from '../connection/statement.js'
import { fromClause, numbered, orderClause, type Selection, statementOf } from './selection.js'

/** It reads the catalog as it is now, whatever the snapshot. */
const FILE = 'pg_catalog.pg_relation_filenode(c.oid)'
const OWN_LOCKS =
  "(select relation from pg_catalog.pg_locks where pid = pg_backend_pid() and mode = 'AccessShareLock' and relation is not null) as locks"

function rewritten(): RowstreamError {
  return new RowstreamError(
    'SCHEMA_CHANGED',
    'A table of the query was truncated, rewritten or replaced during the read.',
    { hint: 'Start the read over.' },
  )
}

function rowsOf(selection: Selection): string {
  return `select ${numbered(selection.columns.map(({ sql }) => sql))} ${fromClause(selection)}`
}

/**
 * For a transaction with one snapshot: statements that lock the selection's tables, and fail if one
 * was rewritten since that snapshot.
 */
export function snapshotChecks(selection: Selection): Statement[] {
  const newer = `select from ${OWN_LOCKS} left join pg_catalog.pg_class c on c.oid = relation
    where c.oid is null or relkind in ('r', 'm') and relfilenode not in (0, ${FILE})`
  return [lockTables(selection), { sql: newer, sink: failOnRow(rewritten) }]
}

/** A statement that fails if its transaction has read any relation but `table`. */
export function onlyTableCheck({ oid }: Table): Statement {
  return {
    sql: `${LOCKED_RELATIONS} and relation <> $1`,
    values: [String(oid)],
    sink: failOnRow(rewritten),
  }
}

/** A statement that reads nothing, and leaves the selection's tables locked against rewriting. */
export function lockTables(selection: Selection): Statement {
  return statementOf(selection, `${rowsOf(selection)} limit 0`)
}

/**
 * A statement that makes the first row, and so also locks the tables that functions read for it.
 */
export function lockFunctionsTables(selection: Selection): Statement {
  return statementOf(selection, `${rowsOf(selection)}${orderClause(selection.order)} limit 1`)
}
