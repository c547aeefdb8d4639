// The SQL that describes tables. `c` is a row of pg_class, and `n` its row of pg_namespace.

import { typesAmong } from './column-types.js'

const SERVED_KINDS = "('r', 'p', 'v', 'm', 'f')"

/** Changes with the table's identity, its unique indexes and which of its columns may be NULL. */
export const FINGERPRINT = `concat(
  c.oid,
  array(
    select attnum from pg_attribute
    where attrelid = c.oid and attnotnull and attnum > 0 order by 1),
  array(select indexrelid from pg_index where indrelid = c.oid and indisunique order by 1))`

/** The type with this oid, seen through domains. */
export const baseTypeOf = (oid: string): string => `(
  with recursive chain (oid) as (
    select ${oid}
    union all select typbasetype from pg_type t join chain on t.oid = chain.oid where typtype = 'd'
  ) select chain.* from chain join pg_type t on t.oid = chain.oid where typtype <> 'd')`

/** That of a row of pg_attribute. */
const BASE_TYPE = baseTypeOf('atttypid')

/** From PostgreSQL 18, a NOT NULL constraint may be added without checking the rows. */
const NOT_VALIDATED = `exists (
  select from pg_constraint
  where conrelid = c.oid and contype = 'n' and not convalidated and attnum = any (conkey))`

const COLUMNS = `array(
  select json_build_object(
    'name', attname,
    'comment', col_description(c.oid, attnum),
    'declaredType', format_type(atttypid, atttypmod),
    'baseType', case when base.oid <> atttypid then format_type(base.oid, null) end,
    'type', base.oid::int8,
    'nullable', not attnotnull or ${NOT_VALIDATED},
    'readable',
      has_schema_privilege(n.oid, 'usage') and has_column_privilege(c.oid, attnum, 'select'),
    'hasDefault',
      atthasdef or attidentity <> ''
      or (select typdefaultbin is not null from pg_type where oid = atttypid),
    'generated', attgenerated <> '')
  from pg_attribute, lateral ${BASE_TYPE} as base
  where attrelid = c.oid and attnum > 0 and not attisdropped
  order by attnum)`

/** The equality operator of the B-tree operator class with this alias. */
export const equalityOf = (alias: string): string => `(
  select amopopr from pg_amop
  where amopfamily = ${alias}.opcfamily and amopstrategy = 3
    and amoplefttype = ${alias}.opcintype and amoprighttype = ${alias}.opcintype)`

/**
 * Whether an index's operator class takes the same values for equal as `ORDER BY` does:
 * `text_pattern_ops` on citext does not. A type without a default class of its own, such as varchar
 * or an enum, borrows the one for the type that the index compares.
 */
const USUAL_EQUALITY = `(
  select ${equalityOf('used')} = ${equalityOf('usual')}
  from pg_opclass used
    join pg_opclass usual on usual.opcmethod = used.opcmethod and usual.opcdefault
  where used.oid = k.class_oid and usual.opcintype in (${BASE_TYPE}, used.opcintype)
  order by usual.opcintype = used.opcintype limit 1)`

/** Unique indexes over whole columns and all rows: the primary key first, then the shortest. */
const KEYS = `array(
  select json_build_object(
    'columns', json_agg(attname order by nth),
    -- A deferrable key is checked by a trigger, which may be late or switched off.
    'proven', bool_and(i.indimmediate and coalesce(${USUAL_EQUALITY}, false)))
  from pg_index i,
    unnest(i.indkey::int2[], i.indcollation::oid[], i.indclass::oid[])
      with ordinality as k (number, collation_oid, class_oid, nth)
    left join pg_attribute on attrelid = c.oid and attnum = k.number
  where i.indrelid = c.oid and i.indisunique and i.indisvalid and i.indpred is null
    and nth <= i.indnkeyatts
    -- A parent's index says nothing of the rows of tables that inherit from it.
    and (c.relkind = 'p' or not exists (select from pg_inherits where inhparent = c.oid))
  group by i.indexrelid, i.indisprimary
  having bool_and(coalesce(attcollation = k.collation_oid, false))
  order by i.indisprimary desc, count(*), i.indexrelid)`

/** The columns that lead a B-tree index of all rows, which sorts them as a plain `ORDER BY` does. */
const INDEXED = `array(
  select attname
  from pg_index i
    join pg_attribute on attrelid = c.oid and attnum = i.indkey[0]
    join pg_opclass o on o.oid = i.indclass[0]
  where i.indrelid = c.oid and i.indisvalid and i.indpred is null
    and o.opcdefault and o.opcmethod = (select oid from pg_am where amname = 'btree')
    and attcollation = i.indcollation[0]
    -- Ascending with NULLs last, or the reverse of both.
    and i.indoption[0] in (0, 3))`

/** A parent's policies do not apply to a query that names its partition or its child. */
export const ESCAPES_POLICY = `(not row_security_active(c.oid) and exists (
  with recursive ancestors (oid) as (
    select inhparent from pg_inherits where inhrelid = c.oid
    union select inhparent from pg_inherits join ancestors on inhrelid = ancestors.oid
  ) select from ancestors where row_security_active(ancestors.oid)))`

/** The tables, and with them their columns' types, which spares a round trip. */
export const tablesWhere = (condition: string): string => `
  with tables as (
    select
      c.oid::int8,
      n.nspname as schema,
      c.relname as name,
      obj_description(c.oid, 'pg_class') as comment,
      case c.relkind
        when 'r' then 'table' when 'p' then 'partitioned table' when 'v' then 'view'
        when 'm' then 'materialized view' else 'foreign table'
      end as kind,
      case when c.reltuples >= 0 and not row_security_active(c.oid) then c.reltuples::int8 end
        as "estimatedRows",
      row_security_active(c.oid) as "rowSecurity",
      ${ESCAPES_POLICY} as "escapesPolicy",
      exists (
        select from pg_trigger
        where tgrelid = c.oid and tgname = 'rowstream_stamp' and tgenabled <> 'D'
      ) as tracked,
      ${FINGERPRINT} as fingerprint,
      ${COLUMNS} as columns,
      ${KEYS} as keys,
      ${INDEXED} as indexed
    from pg_class c join pg_namespace n on n.oid = c.relnamespace
    where c.relkind in ${SERVED_KINDS} and ${condition}
  )
  select json_build_object(
    'tables', (select coalesce(json_agg(tables order by name), '[]') from tables),
    'types', ${typesAmong("array(select (unnest(columns) ->> 'type')::oid from tables)")}
  )::text`

/** Those of the schema `$1`, without partitions. */
export const OIDS_BY_NAME = `
  select coalesce(json_agg(c.oid::int8 order by relname), '[]')::text
  from pg_class c join pg_namespace n on n.oid = c.relnamespace
  where n.nspname = $1 and c.relkind in ${SERVED_KINDS} and not c.relispartition`
