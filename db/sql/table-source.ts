import { hasCode, RowstreamError, shown } from '../../core/errors.js'
import { havePeriodKey } from '../catalog/foreign-keys.js'
import { keysCheck, type Table, TRACKING_COLUMN, visibleColumns } from '../catalog/tables.js'
import type { Executor } from '../connection/executor.js'
import type { Scope } from '../catalog/scope.js'
import { Parameters } from './parameters.js'
import type { Source } from './source.js'

export function tableSource(table: Table, alias = 't'): Source {
  const columns = visibleColumns(table)
  if (columns.length === 0 && table.columns.length > 0) {
    throw new RowstreamError('FORBIDDEN', `This role may not read ${shown(table.name)}.`)
  }
  return {
    name: table.name,
    from: `${table.sql} as ${alias}`,
    alias,
    parameters: new Parameters(),
    columns,
    forbidden: table.columns
      .filter(({ name, readable }) => !readable && name !== TRACKING_COLUMN)
      .map(({ name }) => name),
    estimatedRows: table.estimatedRows ?? undefined,
    keys: table.claimedKey ? [table.claimedKey] : table.keys,
    provenKeys: table.provenKeys,
    basis: { sql: `select * from ${table.sql}`, names: table.columns.map(({ name }) => name) },
    keysCheck: keysCheck(table),
    bareTable: table.kind === 'table' && !table.rowSecurity,
    stored: table.kind === 'table' || table.kind === 'materialized view' ? table : undefined,
    hidesRows: table.kind === 'view' ? undefined : table.rowSecurity,
  }
}

/** A table with its computed columns and the tables that it can embed, as far as the scope goes. */
export function scopedSource(
  table: Table,
  { scope, executor, signal }: { scope: Scope; executor: Executor; signal?: AbortSignal },
  alias?: string,
): Source {
  const source = tableSource(table, alias)
  source.surroundings = {
    computedColumns: () => scope.computedColumns(executor, table, signal),
    relationships: () => scope.relationships(executor, table, signal),
    async hasPeriodKeyWith(name) {
      try {
        const other = await scope.table(executor, name, signal)
        if (visibleColumns(other).length === 0) return false
        return await havePeriodKey(executor, [table.oid, other.oid], signal)
      } catch (error) {
        if (hasCode(error, 'UNKNOWN_TABLE')) return false
        throw error
      }
    },
    related: async (name, itsAlias) =>
      scopedSource(
        await scope.table(executor, name, signal),
        { scope, executor, signal },
        itsAlias,
      ),
  }
  return source
}
