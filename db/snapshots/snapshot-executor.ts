// What must stay true: no row is handed on before its own transaction has imported the snapshot,
// has found the holder that vouches for the id, and has locked and checked the query's tables.

import type { RowstreamError } from '../../core/errors.js'
import { databaseCause } from '../connection/database-errors.js'
import {
  type Executor,
  failOnRow,
  type RunOptions,
  withBackpressure,
} from '../connection/executor.js'
import type { Statement } from '../connection/statement.js'
import type { Selection } from '../sql/selection.js'
import { lockTables } from '../sql/table-locks.js'
import { HOLDERS, parseSnapshotId, snapshotGone, type SnapshotId } from './snapshot-id.js'
import { unchangedTablesCheck } from './unchanged-tables.js'

/** Where PostgreSQL refuses a snapshot. The SQLSTATE differs by cause and by version. */
const IMPORTING_ROUTINES = ['ImportSnapshot', 'SetTransactionSnapshot']

/** A read's option `inSnapshot`, for the id that a caller gave, if any. */
export function snapshotOption(
  idText: string | undefined,
): ((executor: Executor, selection: Selection) => Executor) | undefined {
  if (idText === undefined) return undefined
  const id = parseSnapshotId(idText)
  return (executor, selection) => snapshotExecutor(executor, id, selection)
}

/**
 * Runs the statements of one read in a snapshot, under the role of the executor that it wraps. It is
 * for rows only: the catalog is looked up, and the read is planned, on that executor.
 */
function snapshotExecutor(executor: Executor, id: SnapshotId, selection: Selection): Executor {
  const opening = [{ sql: `set transaction snapshot '${id.name}'` }, holderCheck(id)]
  const lock = lockTables(selection)
  /** The failure of a page ahead is ignored, but this one must end the read. */
  let changed: RowstreamError | undefined
  const check = unchangedTablesCheck((error) => {
    changed = error
    throw error
  })

  async function run(statements: readonly Statement[], options?: RunOptions): Promise<void> {
    if (changed) throw changed
    // The second check is for tables that a function reads, which are locked only as it runs, and
    // for a partition that is attached meanwhile, which the locks do not prevent.
    const checked = [lock, check, ...statements, check]
    try {
      await executor.run(checked, { ...options, consistent: true, opening })
    } catch (error) {
      const wasRefused = IMPORTING_ROUTINES.includes(databaseCause(error)?.routine ?? '')
      throw wasRefused ? snapshotGone() : error
    }
  }

  return {
    ...executor,
    run,
    stream: (stream, options) => run(withBackpressure(stream), options),
    spare: (held) => executor.spare?.(held),
  }
}

/** It follows the import, since PostgreSQL may give an ended snapshot's name to another. */
function holderCheck({ tag }: SnapshotId): Statement {
  return {
    sql: `select where not exists (select from ${HOLDERS})`,
    values: [tag],
    reusable: true,
    sink: failOnRow(snapshotGone),
  }
}
