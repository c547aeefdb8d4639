import pg from 'pg'
import type { Digits } from '../../core/rows/row-layout.js'
import { describe, type Executor, queryJson } from '../connection/executor.js'
import type { Statement } from '../connection/statement.js'
import type { ResultColumn } from '../wire/messages.js'

/** A type that is not a domain. */
export interface ColumnType {
  oid: number
  /** As in `pg_type`: `int4`, `_text`. */
  name: string
  /** Qualified and quoted, for a cast. */
  sql: string
  /**
   * `pg_type.typtype`: `b` base, `c` composite, `e` enum, `p` pseudo, `r` range, `m` multirange.
   */
  kind: string
  /** `pg_type.typcategory`: `A` array, `N` number, `S` string, `D` date or time… */
  category: string
  /** Whether `to_json` gives something else than a scalar made from the type's text. */
  structured: boolean
  /** Whether its text holds dates or times of day, also inside an array or range. */
  temporal: boolean
  /**
   * Whether its text, or the reading of it, depends on the time zone: a `timestamptz` or `timetz`,
   * or what holds one.
   */
  zoned: boolean
  /** For a type of an extension: by symbol, the quoted schema of each operator that it has. */
  operators: Record<string, string> | null
  /** The operators that give this type, and by which an extension's kind of index can order rows. */
  distanceOperators?: string[] | null
  /** Of an enum or an array of one, in their order. */
  labels?: string[] | null
  /** Of a `numeric` in a query: looks up its digits, which PostgreSQL forgets in an aggregate. */
  findDigits?(): Promise<Digits | undefined>
  /** Whether it has no order, as `point` has none, or holds a type that has none. */
  unordered?: boolean
}

export interface TypedColumn extends Omit<ResultColumn, 'type'> {
  type: ColumnType
}

function builtIn(name: string, oid: number, category: string): ColumnType {
  return {
    oid,
    name,
    sql: name,
    kind: 'b',
    category,
    structured: false,
    temporal: false,
    zoned: false,
    operators: null,
  }
}

export const TEXT = builtIn('text', pg.types.builtins.TEXT, 'S')
export const INT8 = builtIn('int8', pg.types.builtins.INT8, 'N')
export const JSON_TYPE = builtIn('json', pg.types.builtins.JSON, 'U')
export const JSONB = builtIn('jsonb', pg.types.builtins.JSONB, 'U')
export const TIMESTAMPTZ: ColumnType = {
  ...builtIn('timestamptz', pg.types.builtins.TIMESTAMPTZ, 'D'),
  temporal: true,
  zoned: true,
}

/** Whether it is a `timestamp` that holds the clock of a `zone`. */
export function actsAsInstant(type: ColumnType, zone: string | undefined): boolean {
  return zone !== undefined && type.oid === pg.types.builtins.TIMESTAMP
}

/** Lower oids are PostgreSQL's own. */
export const FIRST_USER_OID = 16384
/** The type `t` and all types inside it, through domains, arrays, ranges and composites. */
export const TYPES_INSIDE = `(
  with recursive inside (oid) as (
    select t.oid
    union
    select unnest(array[typbasetype, typelem]
      || array(select atttypid from pg_attribute where attrelid = typrelid and attnum > 0)
      -- PostgreSQL 13 has no multiranges, and no column for them.
      || array(select rngsubtype from pg_range r
        where rngtypid = inside.oid
          or typtype = 'm' and to_json(r) ->> 'rngmultitypid' = inside.oid::text))
    from inside join pg_type using (oid)
  ) select pg_type.* from inside join pg_type using (oid))`

/**
 * Anyone may define an operator on a type, so only those beside the type or its default operator
 * class count.
 */
const OPERATORS = `(
  select json_object_agg(oprname, oprnamespace::regnamespace::text) from pg_operator
  where t.oid >= ${FIRST_USER_OID} and t.typtype = 'b' and t.typcategory <> 'A' and oprleft = t.oid
    and (oprnamespace = t.typnamespace or oprnamespace in (
      select opcnamespace from pg_opclass where opcintype = t.oid and opcdefault)))`

const DISTANCE_OPERATORS = `(
  select json_agg(distinct oprname) from pg_amop a join pg_operator o on o.oid = amopopr
  where a.oid >= ${FIRST_USER_OID} and amopmethod >= ${FIRST_USER_OID} and amoppurpose = 'o'
    and oprresult = t.oid)`

/** A type such as `varchar` sorts as another that it can stand for. */
const UNORDERED = `exists (
  select from ${TYPES_INSIDE} as part
  where part.typtype = 'b' and part.typcategory <> 'A' and not exists (
    select from pg_opclass
    where opcdefault and opcmethod = (select oid from pg_am where amname = 'btree')
      and opcintype = any (part.oid || array(select casttarget from pg_cast
        where castsource = part.oid and castmethod = 'b' and castcontext = 'i'))))`

/** SQL for a JSON array with a `ColumnType` for each of an array's oids. */
export const typesAmong = (oids: string): string => `(
  select coalesce(json_agg(types), '[]') from (
    select t.oid::int8, t.typname as name, format('%I.%I', n.nspname, t.typname) as sql,
      t.typtype as kind, t.typcategory as category,
      t.typtype = 'c' or t.typcategory = 'A'
        or t.typname in ('record', '_record') and t.typtype = 'p'
        or exists (select from pg_cast where castsource = t.oid and casttarget = 'json'::regtype
          and castmethod = 'f' and t.oid >= ${FIRST_USER_OID})
        as structured,
      t.typname ~ '^_?(date|time|timetz|timestamp|timestamptz|(date|ts|tstz)(multi)?range)$'
        as temporal,
      exists (select from ${TYPES_INSIDE} as part
        where part.oid = any ('{timestamptz,timetz,record}'::regtype[])) as zoned,
      ${OPERATORS} as operators, ${DISTANCE_OPERATORS} as "distanceOperators",
      ${UNORDERED} as unordered,
      (select json_agg(enumlabel order by enumsortorder) from pg_enum
        where enumtypid in (t.oid, t.typelem)) as labels
    from pg_type t join pg_namespace n on n.oid = t.typnamespace
    where t.oid = any (${oids})
  ) types)`

const TYPES = `select ${typesAmong("string_to_array($1, ',')::oid[]")}::text`

export async function lookUpTypes(
  executor: Executor,
  oids: readonly number[],
  signal?: AbortSignal,
): Promise<Map<number, ColumnType>> {
  const list = [...new Set(oids)].sort().join()
  return executor.cache.get(`types ${list}`, async () => {
    const types = await queryJson<ColumnType[]>(
      executor,
      { sql: TYPES, values: [list] },
      { signal, disable: ['jit'] },
    )
    return new Map(types.map((type) => [type.oid, type]))
  })
}

/** The names and types of the columns that a statement would give. */
export function describeTyped(
  executor: Executor,
  statement: Statement,
  signal?: AbortSignal,
): Promise<TypedColumn[]> {
  return executor.cache.get(`fields ${executor.role}\0${statement.sql}`, async () => {
    const fields = await describe(executor, statement, signal)
    const types = await lookUpTypes(
      executor,
      fields.map((field) => field.type),
      signal,
    )
    return fields.map((field) => ({ ...field, type: types.get(field.type) as ColumnType }))
  })
}

/** A type modifier counts from here. One that is lower stands for none. */
const FIRST_MODIFIER = 4

/** Of a `numeric`. The precision is the upper half, and the scale a signed number in the lowest 11 bits. */
export function digitsOf(modifier = -1): Digits | undefined {
  if (modifier < FIRST_MODIFIER) return undefined
  const bits = modifier - FIRST_MODIFIER
  return { precision: bits >> 16, scale: (bits << 21) >> 21 }
}

export function isJson(type: ColumnType): boolean {
  return type.name === 'json' || type.name === 'jsonb'
}

/**
 * A value of no named type cannot be sent back, and an extension's type may sort by operators that
 * are not called `>`.
 */
export function hasComparisons({ oid, kind, category, operators }: ColumnType): boolean {
  return (
    kind !== 'p' &&
    (oid < FIRST_USER_OID || kind !== 'b' || category === 'A' || operators?.['>'] !== undefined)
  )
}

/** `sql` in a form that PostgreSQL can compare: it has no operators for a domain over an enum. */
export function comparable(sql: string, type: ColumnType): string {
  return type.kind === 'e' ? `${sql}::${type.sql}` : sql
}

/** The type's own `operator`, even if its extension's schema is not on the search path. */
export function operatorFor(operator: string, type: ColumnType): string {
  const schema = type.operators?.[operator]
  return schema ? `operator(${schema}.${operator})` : operator
}
