import { shown } from '../../core/errors.js'
import type { SourceNames } from '../../core/query/source-names.js'
import type { ColumnType } from '../catalog/column-types.js'
import type { ComputedColumn } from '../catalog/computed-columns.js'
import type { Relationship } from '../catalog/relationships.js'
import type { Table } from '../catalog/tables.js'
import type { Statement } from '../connection/statement.js'
import type { Parameters } from './parameters.js'

export interface SourceColumn {
  name: string
  type: ColumnType
  nullable: boolean
  /** Its name in `from`, where that is another than callers know it by. */
  sqlName?: string
  /** Set for a column that only the source's own order may use. */
  hidden?: boolean
  /** Set if an index that leaves rows out might serve an order by it. */
  approximable?: boolean
  /** Set for a `timestamptz` that is stored as a `timestamp`, on the clock of this zone. */
  clockZone?: string
  /** Set for a function of the row, which `*` leaves out. It gives the call. */
  computed?(alias: string): string
}

/**
 * What the catalog has on a table beside its columns. It is asked only for queries that need it.
 */
export interface Surroundings {
  computedColumns(): Promise<readonly ComputedColumn[]>
  relationships(): Promise<readonly Relationship[]>
  /** Whether a foreign key with a `PERIOD` joins it to this table, which the caller may read. */
  hasPeriodKeyWith(name: string): Promise<boolean>
  /** A table that one of the relationships leads to or through. */
  related(name: string, alias: string): Promise<Source>
}

/** What a query is asked of: a table or view, a report's output, or a Kysely query. */
export interface Source extends SourceNames<SourceColumn> {
  /** Gives the rows under `alias`, so that no output name can capture one of its columns. */
  from: string
  /** Default: `t`. Each embedded table has one of its own. */
  alias?: string
  /** Of `from`. */
  parameters: Parameters
  /** Sets of columns that are said to be unique together, the best first. */
  keys: readonly (readonly string[])[]
  /** Those of `keys` that the database guarantees. The others are checked as the rows are read. */
  provenKeys: readonly (readonly string[])[]
  /**
   * A statement that had these columns when the source was looked up. If it has others now, the
   * source is stale.
   */
  basis: { sql: string; names: readonly string[] }
  /** Fails if what the keys and each column's `nullable` rest on has changed. */
  keysCheck?: Statement
  /**
   * Set for an ordinary table without a policy. No SQL of a user's is in it, so it is safe to
   * prepare and hides no index.
   */
  bareTable?: boolean
  /** Set for a table that holds its rows itself, unlike a view or a partitioned table. */
  stored?: Table
  /** Whether row-level security applies to a table. Of a view or a query, that is not known. */
  hidesRows?: boolean
  /** Of a table, where that is known. */
  estimatedRows?: number
  /** Only a source that has them can embed other tables. */
  surroundings?: Surroundings
}

/**
 * Throws unless every column of a result has a name of its own. An object could keep only one of
 * two.
 */
export function assertDistinctNames(
  names: readonly string[],
  fail: (message: string) => Error,
): void {
  const repeated = names.find((name, index) => names.indexOf(name) !== index)
  if (repeated !== undefined) {
    throw fail(`The query has two columns named ${shown(repeated)}. Give one an alias.`)
  }
}
