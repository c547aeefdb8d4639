import { RowstreamError, shown } from '../../core/errors.js'
import { keysCheck, type Table, TRACKING_COLUMN, visibleColumns } from '../catalog/tables.js'
import { Parameters } from './parameters.js'
import type { Source } from './source.js'

export function tableSource(table: Table): Source {
  const columns = visibleColumns(table)
  if (columns.length === 0 && table.columns.length > 0) {
    throw new RowstreamError('FORBIDDEN', `This role may not read ${shown(table.name)}.`)
  }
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
    basis: { sql: `select * from ${table.sql}`, names: table.columns.map(({ name }) => name) },
    keysCheck: keysCheck(table),
    bareTable: table.kind === 'table' && !table.rowSecurity,
    hidesRows: table.kind === 'view' ? undefined : table.rowSecurity,
  }
}
