import pg from 'pg'
import type { Table } from '../catalog/tables.js'
import { givenColumns } from './insert-sql.js'
import type { Values } from './record-reader.js'

/** PostgreSQL refused a record, or all of them. */
export class Refusal extends Error {
  constructor(
    override readonly cause: unknown,
    readonly record?: number,
    readonly column?: string,
  ) {
    super('The database refused the import.')
  }
}

/** In an error's context, as in `unnamed portal parameter $2 = '...'`. */
const PARAMETER_NUMBER = /^[^\n$]*\$(\d+)(?: = |$)/

/** What to throw when the INSERT of one record has failed. `record` is counted from 1. */
export function insertRefusal(
  error: unknown,
  table: Table,
  values?: Values,
  record?: number,
): unknown {
  const { cause } = error as Error
  if (!(cause instanceof pg.DatabaseError)) return error
  const parameter = Number(PARAMETER_NUMBER.exec(cause.where ?? '')?.[1])
  const column = table.columns[givenColumns(values ?? [])[parameter - 1]]
  return new Refusal(cause, record, column?.name)
}
