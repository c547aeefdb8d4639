import { identifier } from '../catalog/identifier.js'
import type { Table } from '../catalog/tables.js'
import type { Values } from './record-reader.js'

/** The indexes of the columns that a record has a value for. */
export function givenColumns(values: Values): number[] {
  return [...values.keys()].filter((index) => values[index] !== undefined)
}

export function columnList(table: Table, listed: readonly number[]): string {
  return listed.map((index) => identifier(table.columns[index].name)).join(', ')
}

/** Its parameters are the `listed` columns of each row in turn. Without any, it takes one row. */
export function insertSql(table: Table, listed: readonly number[], rowCount = 1): string {
  const into = `insert into ${table.sql}`
  if (listed.length === 0) return `${into} default values`
  const rows = Array.from({ length: rowCount }, (_, row) => {
    const placeholders = listed.map((_, nth) => `$${row * listed.length + nth + 1}`)
    return `(${placeholders.join(', ')})`
  })
  return `${into} (${columnList(table, listed)}) overriding system value values ${rows.join(', ')}`
}
