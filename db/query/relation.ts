import { keysCheck, type Table, TRACKING_COLUMN, visibleColumns } from '../catalog/tables.js'
import type { ColumnType } from '../catalog/column-types.js'
import { RowstreamError, shown } from '../../core/errors.js'
import { Parameters } from '../sql/parameters.js'
import type { Selection } from '../sql/selection.js'

export interface RelationColumn {
  name: string
  type: ColumnType
  nullable: boolean
}

/** What the query grammar applies to: a table, a view or a report's output. */
export interface Relation extends Pick<
  Selection,
  'basis' | 'keysCheck' | 'plain' | 'hidesRows' | 'blame'
> {
  name: string
  /** Gives the rows under the alias `t`. */
  from: string
  parameters: Parameters
  columns: readonly RelationColumn[]
  /** Columns that are there, but not for this role. */
  forbidden: readonly string[]
  /** The best first. */
  keys: readonly (readonly string[])[]
  /** Those of `keys` that the database guarantees. The others are checked as the rows are read. */
  provenKeys: readonly (readonly string[])[]
}

export function tableRelation(table: Table): Relation {
  const columns = visibleColumns(table)
  if (columns.length === 0 && table.columns.length > 0)
    throw new RowstreamError('FORBIDDEN', `This role may not read ${shown(table.name)}.`)
  return {
    name: table.name,
    from: `${table.sql} as t`,
    parameters: new Parameters(),
    columns,
    forbidden: table.columns
      .filter(({ name, readable }) => !readable && name !== TRACKING_COLUMN)
      .map(({ name }) => name),
    keys: table.keys,
    provenKeys: table.provenKeys,
    keysCheck: keysCheck(table),
    plain: table.kind === 'table' && !table.rowSecurity,
    hidesRows: table.kind === 'view' ? undefined : table.rowSecurity,
    basis: { sql: `select * from ${table.sql}`, names: table.columns.map(({ name }) => name) },
  }
}
