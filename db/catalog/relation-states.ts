// What the catalog says of the relations that a statement reads, as far as that decides its rows.
// PostgreSQL locks each of them, however the statement comes to it: by name, through a view, a
// policy or a function, or as a partition at any depth. So its locks are the list.

import { FIRST_USER_OID } from './column-types.js'

/** All is null of a relation that was dropped. Oids are text. */
export interface RelationState {
  schema: string | null
  name: string | null
  /** Its file, which TRUNCATE and a rewrite replace. A view or a partitioned table has none. */
  file: string | null
  /** Changes with a view's query, the role's policies, and the loss of an unlogged table's rows. */
  definition: string
  /** Whether the search path finds it. */
  visible: boolean | null
  /** By parent: the transaction that attached it. */
  parents: Record<string, string> | null
  children: string[] | null
  /** By name: a column's number, type and collation. */
  columns: Record<string, string> | null
  /** The columns of each unique index. */
  keys: string[][] | null
  /** Of an ordinary table that stands alone: a summary that is quick to check. */
  fingerprint: string | null
  history?: History
}

/** The transactions that last wrote its catalog rows, which show a change that was undone again. */
interface History {
  view: string | null
  /** Its row type is written when it gets another name, schema or owner. */
  rowType: string | null
  owner: string | null
  /** A schema is written when it gets another name, but also by GRANT. */
  schema: string | null
  /** Whether another schema has a relation of this name. */
  hasNamesake: boolean
}

/** The relations that this transaction has read, without indexes. */
export const LOCKED_RELATIONS = `
  select relation from pg_catalog.pg_locks
  where pid = pg_catalog.pg_backend_pid() and mode = 'AccessShareLock'
    and relation >= ${FIRST_USER_OID} and coalesce(
      (select relkind in ('r', 'p', 'v', 'm', 'f') from pg_catalog.pg_class where oid = relation),
      pg_catalog.pg_get_indexdef(relation) is null)`

const ofView = (value: string): string => `case when c.relkind = 'v' then (
  select ${value} from pg_catalog.pg_rewrite where ev_class = c.oid and rulename = '_RETURN') end`

/** Crash recovery empties an unlogged table in place. Its only trace is that it resets statistics. */
const LAST_RECOVERY = `case when c.relpersistence = 'u' then
  extract(epoch from (pg_catalog.pg_stat_get_archiver()).stats_reset) end`

const POLICIES = `case when pg_catalog.row_security_active(c.oid) then array(
  select md5(concat(polpermissive, polqual)) from pg_catalog.pg_policy
  where polrelid = c.oid and polcmd in ('r', '*') and exists (
    select from unnest(polroles) as role where role = 0 or pg_catalog.pg_has_role(role, 'usage'))
  order by 1) end`

const PARENTS = `(
  select json_object_agg(inhparent, xmin::text order by inhseqno)
  from pg_catalog.pg_inherits where inhrelid = c.oid)`

const CHILDREN = `case when c.relhassubclass then (
  select json_agg(inhrelid order by inhrelid) from pg_catalog.pg_inherits where inhparent = c.oid) end`

/** `varchar` and `text` have the same values in the same order. */
const COLUMNS = `(
  select json_object_agg(attname, concat_ws(' ', attnum, attcollation,
    case when atttypid not in ('text'::regtype, 'varchar'::regtype) then atttypid end))
  from pg_catalog.pg_attribute where attrelid = c.oid and attnum > 0 and not attisdropped)`

/** A parent's index says nothing of the rows of tables that inherit from it. */
const KEYS = `case when c.relkind = 'p' or not c.relhassubclass or not exists (
    select from pg_catalog.pg_inherits where inhparent = c.oid and pg_catalog.pg_relation_size(inhrelid) > 0)
  then (
    select json_agg(array(
      select attname from pg_catalog.pg_attribute
      where attrelid = c.oid and attnum = any (indkey[0:indnkeyatts - 1]) order by attnum))
    from pg_catalog.pg_index
    where indrelid = c.oid and indisunique and indisvalid and indpred is null and indexprs is null) end`

const FINGERPRINT = `case when c.relkind = 'r' and c.relpersistence = 'p'
    and not (c.relhassubclass or c.relispartition or c.relrowsecurity)
  then concat_ws(' ', c.xmin, c.relnamespace::regnamespace, pg_catalog.pg_table_is_visible(c.oid)) end`

/**
 * A row for each relation in the JSON object `$1`, of fingerprints by oid, that has another by now.
 */
export const CHANGED_FINGERPRINTS = `
  select from json_each_text($1::text::json) as was
  where value is distinct from (select ${FINGERPRINT} from pg_catalog.pg_class c where c.oid = key::oid)`

const ROW_TYPE_WRITER = '(select xmin::text from pg_catalog.pg_type where oid = c.reltype)'

const HISTORY = `json_build_object(
  'view', ${ofView('xmin::text')},
  'rowType', ${ROW_TYPE_WRITER},
  'owner', c.relowner,
  'schema', (select xmin::text from pg_catalog.pg_namespace where oid = c.relnamespace),
  'hasNamesake', (select count(*) > 1 from pg_catalog.pg_class where relname = c.relname))`

/** Whether it was a table of its own before it got a parent, and may have rows. */
const BROUGHT_ROWS = `case when exists (
    select from pg_catalog.pg_inherits where inhrelid = c.oid and xmin::text <> ${ROW_TYPE_WRITER})
  then case c.relkind
    when 'p' then exists (
      select from pg_catalog.pg_partition_tree(c.oid) where pg_catalog.pg_relation_size(relid) > 0)
    when 'r' then c.relhassubclass or pg_catalog.pg_relation_size(c.oid) > 0
    else true end end`

/**
 * For each oid in the array `oids`, a row with the oid, its `RelationState` as JSON, and with
 * `origin` a cell that is `brought rows` if the relation did so to its parent.
 */
export function relationStates(oids: string, { history = false, origin = false } = {}): string {
  // The subquery hides the array's size, so that one prepared plan serves all.
  return `
    select listed.oid::text as oid, json_build_object(
      'schema', c.relnamespace::regnamespace,
      'name', c.relname,
      'file', pg_catalog.pg_relation_filenode(listed.oid),
      'definition', concat(${ofView('md5(ev_action::text)')}, ${LAST_RECOVERY}, ${POLICIES}),
      'visible', pg_catalog.pg_table_is_visible(listed.oid),
      'parents', ${PARENTS},
      'children', ${CHILDREN},
      'columns', ${COLUMNS},
      'keys', ${KEYS},
      'fingerprint', ${FINGERPRINT}
      ${history ? `, 'history', ${HISTORY}` : ''})::text as state
      ${origin ? `, case when ${BROUGHT_ROWS} then 'brought rows' end as origin` : ''}
    from unnest((select ${oids})) as listed (oid)
      left join lateral (
        select xmin, * from pg_catalog.pg_class where oid = listed.oid offset 0) as c on true`
}
