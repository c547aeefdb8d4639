// A snapshot shows old rows, but names, files, columns, types, partitions and views are always
// today's. So a table that was truncated since looks empty in it, and one that was swapped is
// another table.
//
// The check here looks at every relation that its transaction has locked, however the query came to
// it. What it selects from the catalog is as the snapshot saw it. Today's state comes from functions
// that read the catalog's caches, and from the marks on catalog rows that were replaced since.

import { RowstreamError } from '../../core/errors.js'
import { FIRST_USER_OID } from '../catalog/column-types.js'
import { eachRow } from '../connection/executor.js'
import type { Statement } from '../connection/statement.js'

/** A snapshot does not cover their rows. */
const ALWAYS_CURRENT = ['foreign table', 'sequence']

/** The 64-bit id of the transaction that replaced a row, of which the row has the lower half. */
const REPLACER = '(horizon + ((xmax::text::int8 - horizon) << 32 >> 32))::text::xid8'

/** Whether one of these catalog rows has been updated or deleted since the snapshot. */
const anyReplaced = (rows: string): string => `exists (
  select from pg_catalog.${rows}
    and case when xmax::text <> '0' then pg_catalog.pg_xact_status(${REPLACER}) = 'committed' end)`

/** The answer is NULL only if there is no such column. Nobody can give PUBLIC this privilege. */
const HAS_NEW_COLUMN = `pg_catalog.has_column_privilege(
  'public', c.oid, (c.relnatts + 1)::int2, 'select with grant option') is not null`

/** A table that is attached or made to inherit counts that in its columns' rows. */
const CHANGED = `
  c.oid is null
  or today.identity <> pg_catalog.format('%I.%I', n.nspname, c.relname)
  or c.relfilenode <> pg_catalog.pg_relation_filenode(c.oid)
  or ${HAS_NEW_COLUMN}
  or ${anyReplaced('pg_attribute where attrelid = c.oid')}
  or ${anyReplaced("pg_constraint where conrelid = c.oid and contype = 'n'")}
  or ${anyReplaced('pg_inherits where inhparent = c.oid')}
  or ${anyReplaced("pg_rewrite where ev_class = c.oid and rulename = '_RETURN'")}`

/** It need not hold for the snapshot's rows, yet paging and PostgreSQL's planner would rely on it. */
const IS_NEW_KEY = `case when c.oid is null
  then pg_catalog.pg_get_indexdef(relation) like 'CREATE UNIQUE %' end`

/** By way of JSON, since `pg_range` has no column for multiranges before PostgreSQL 14. */
const RANGE_BOUND = `case when typcategory = 'R' then (
  select rngsubtype from pg_catalog.pg_range r
  where t.oid in (rngtypid, (pg_catalog.to_jsonb(r) ->> 'rngmultitypid')::oid)) end`

/**
 * The users' own types in the locked relations, also inside arrays, domains, ranges and composites.
 * Arrays keep the planner's estimate small however wide the tables are, so that JIT never starts.
 */
const TYPES = `
  select pg_catalog.unnest(array(
    select atttypid from locked join pg_catalog.pg_attribute on attrelid = relation
    where atttypid >= ${FIRST_USER_OID}))
  union
  select inside from types cross join pg_catalog.unnest((
    select array[typbasetype, typelem, ${RANGE_BOUND}]
      || array(select atttypid from pg_catalog.pg_attribute where attrelid = typrelid)
    from pg_catalog.pg_type t where t.oid = types.oid)) as inside
  where inside >= ${FIRST_USER_OID}`

/** Rows hold an enum's labels and a composite's fields by number, and are spelled with today's. */
const CHANGED_TYPES = `
  select 'type'
  from pg_catalog.unnest(array(select oid from types)) as used (type)
    cross join (select horizon from locked limit 1) as snapshot
  where ${anyReplaced('pg_enum where enumtypid = used.type')} or (
    select ${HAS_NEW_COLUMN} or ${anyReplaced('pg_attribute where attrelid = c.oid')}
    from pg_catalog.pg_type t join pg_catalog.pg_class c on c.oid = typrelid
    where t.oid = used.type)`

const UNFIT_RELATIONS = `
  with recursive locked as materialized (
    select relation,
      pg_catalog.pg_snapshot_xmax(pg_catalog.pg_current_snapshot())::text::int8 as horizon
    from pg_catalog.pg_locks
    where pid = pg_catalog.pg_backend_pid() and locktype = 'relation'
      and mode = 'AccessShareLock' and relation >= ${FIRST_USER_OID}),
  types (oid) as (${TYPES})
  select today.type
  from locked
    cross join pg_catalog.pg_identify_object('pg_catalog.pg_class'::regclass, relation, 0) as today
    left join pg_catalog.pg_class c on c.oid = relation
    left join pg_catalog.pg_namespace n on n.oid = c.relnamespace
  where case today.type
    when 'toast table' then false
    when 'index' then ${IS_NEW_KEY}
    else today.type = any ('{${ALWAYS_CURRENT}}') or ${CHANGED} end
  union all ${CHANGED_TYPES}`

/**
 * A statement that calls `fail` if the snapshot cannot show one of the locked relations as it was.
 * The error names none, since the caller may not know of those behind a view.
 */
export function unchangedTablesCheck(fail: (error: RowstreamError) => never): Statement {
  return {
    sql: UNFIT_RELATIONS,
    reusable: true,
    sink: eachRow(([type]) => fail(unfit(type as string))),
  }
}

function unfit(type: string): RowstreamError {
  if (ALWAYS_CURRENT.includes(type)) {
    return new RowstreamError(
      'NOT_SUPPORTED',
      `The query reads a ${type}, which a snapshot does not cover.`,
    )
  }
  return new RowstreamError(
    'SCHEMA_CHANGED',
    'A table, view or type of the query was created, truncated, rewritten, replaced or altered ' +
      'after the snapshot was made.',
    { hint: 'Make a new snapshot, and start the read over.' },
  )
}
