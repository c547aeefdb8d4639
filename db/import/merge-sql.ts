// PostgreSQL makes a whole new row of a record before it looks for a conflict. That fails on a NOT
// NULL column which the record lacks, and takes a value from each sequence. So a record whose row
// exists borrows those columns from it. It then conflicts as any other, and sets only its own fields.
//
// What must stay true: a borrowed value is never written. The row is locked, so that it is still
// there to conflict with, and the statement tells if one has missed its row all the same.
import { comparable, operatorFor } from '../catalog/column-types.js'
import { identifier } from '../catalog/identifier.js'
import type { Table } from '../catalog/tables.js'
import type { Conflict } from './conflict.js'
import { columnList } from './insert-sql.js'

export interface Merge {
  table: Table
  conflict: Conflict
  given: readonly number[]
  borrowed: readonly number[]
  rowCount: number
  /** Whether each parameter is an array, with one column of all the records. */
  inArrays: boolean
  /** Is run once for each row to update. */
  condition: string
  /** Gives how often `condition` has been run. */
  merges: string
}

const namesOf = (columns: readonly number[]): string => columns.map((index) => `c${index}`).join()

/** PostgreSQL's categories of booleans, dates, numbers, strings and intervals. */
const PLAIN_CATEGORIES = 'BDNST'

/** Arrays are much less to parse than a parameter for each value. They pay for the look-up. */
export function fitsInArrays({ columns }: Table, given: readonly number[]): boolean {
  return given.every((index) => {
    const { sql, category, name } = columns[index].type
    const isPlain = PLAIN_CATEGORIES.includes(category) || name === 'uuid' || name === 'jsonb'
    return isPlain && sql.startsWith('pg_catalog.')
  })
}

/**
 * Its parameters are arrays, or those of `insertSql()`. It gives the number of rows written with
 * borrowed values, how many of those conflicted, and the number of other rows written.
 */
export function mergeSql(merge: Merge): string {
  const { table, conflict, given, borrowed, condition, merges } = merge
  const insert = (columns: readonly number[], where: string): string => `
    insert into ${table.sql} (${columnList(table, columns)}) overriding system value
    select ${namesOf(columns)} from looked_up where ${where}
    ${conflict.clause(given, condition)} returning 1`
  const merged = conflict.updates(given)
    ? insert([...given, ...borrowed], 'found')
    : 'select where false'
  return `
    with looked_up as materialized (
      select * from ${recordsSql(merge)} left join lateral (${lookUpSql(merge)}) as existing on true
      where records.is_given),
    merged as (${merged}),
    added as (${insert(given, 'found is null')})
    select pg_catalog.count(*), ${merges}, (select pg_catalog.count(*) from added) from merged`
}

function recordsSql({ table, given, rowCount, inArrays }: Merge): string {
  if (inArrays) {
    const arrays = given.map(
      (index, nth) =>
        `pg_catalog.unnest($${nth + 1}::${table.columns[index].type.sql}[]) as c${index}`,
    )
    return `(select true as is_given, ${arrays.join()}) as records`
  }
  // The first row only gives the values their types, whose schemas the role may be unable to name.
  const types = given.map((index) => `(null::${table.sql}).${columnList(table, [index])}`)
  const rows = Array.from({ length: rowCount }, (_, row) => {
    const placeholders = given.map((_, nth) => `$${row * given.length + nth + 1}`)
    return `(true,${placeholders.join()})`
  })
  return `(values (false,${types.join()}),${rows.join()}) as records (is_given,${namesOf(given)})`
}

/** A partial index holds only rows that meet its predicate, so the old and the new one both must. */
function lookUpSql({ table, conflict, given, borrowed }: Merge): string {
  const name = (index: number): string => identifier(table.columns[index].name)
  const sameKey = conflict.key.map((index) => {
    const { type } = table.columns[index]
    const [old, asked] = [`stored.${name(index)}`, `records.c${index}`].map((sql) =>
      comparable(sql, type),
    )
    return `${old} ${operatorFor('=', type)} ${asked}`
  })
  const { predicate = 'true', predicateColumns } = conflict
  const proposed = [...new Set([...borrowed, ...predicateColumns])].map((index) =>
    given.includes(index) ? `records.c${index} as ${name(index)}` : `stored.${name(index)}`,
  )
  const lock = conflict.updates(given) ? 'for no key update' : ''
  // A key does not reach into the tables that inherit from its own.
  const only = table.kind === 'table' ? 'only' : ''
  return `
    select true as found, ${borrowed.map((index) => `${name(index)} as c${index}`).join()}
    from (
      select ${proposed.join()} from ${only} ${table.sql} as stored
      where ${sameKey.join(' and ')} and (${predicate}) limit 1 ${lock}) as proposed
    where ${predicate}`
}
