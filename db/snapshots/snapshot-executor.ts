// What must stay true: no row is handed on before its own transaction has imported the snapshot,
// has found the holder that vouches for the id, and has locked and checked the query's tables.

import type { RowstreamError } from '../../core/errors.js'
import { databaseCause } from '../connection/database-errors.js'
import {
  eachRow,
  type Executor,
  type RunOptions,
  type Spare,
  type Stream,
  withBackpressure,
} from '../connection/executor.js'
import type { FreshCache } from '../connection/fresh-cache.js'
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
  return (executor, selection) => new SnapshotExecutor(executor, id, selection)
}

/**
 * Runs the statements of one read in a snapshot, under the role of the executor that it wraps. It is
 * for rows only: the catalog is looked up, and the read is planned, on that executor.
 */
class SnapshotExecutor implements Executor {
  readonly ownsConnection = true
  readonly speaksWire = true
  readonly retryMs: number
  readonly cache: FreshCache
  readonly zoneCache: FreshCache
  readonly role: string | undefined
  readonly zone: string | undefined
  readonly #opening: readonly Statement[]
  readonly #lock: Statement
  readonly #check: Statement
  /** The failure of a page ahead is passed over, but this one must end the read. */
  #changed: RowstreamError | undefined

  constructor(
    private readonly executor: Executor,
    id: SnapshotId,
    selection: Selection,
  ) {
    this.retryMs = executor.retryMs
    this.cache = executor.cache
    this.zoneCache = executor.zoneCache
    this.role = executor.role
    this.zone = executor.zone
    this.#opening = [{ sql: `set transaction snapshot '${id.name}'` }, holderCheck(id)]
    this.#lock = lockTables(selection)
    this.#check = unchangedTablesCheck((error) => {
      this.#changed = error
      throw error
    })
  }

  spare(held: number): Spare | undefined {
    return this.executor.spare?.(held)
  }

  async run(statements: readonly Statement[], options: RunOptions = {}): Promise<void> {
    if (this.#changed) throw this.#changed
    // The second check is for tables that a function reads, which are locked only as it runs, and
    // for a partition that is attached meanwhile, which the locks do not prevent.
    const checked = [this.#lock, this.#check, ...statements, this.#check]
    try {
      await this.executor.run(checked, { ...options, consistent: true, opening: this.#opening })
    } catch (error) {
      const wasRefused = IMPORTING_ROUTINES.includes(databaseCause(error)?.routine ?? '')
      throw wasRefused ? snapshotGone() : error
    }
  }

  stream(stream: Stream, options: RunOptions): Promise<void> {
    return this.run(withBackpressure(stream), options)
  }
}

/** It follows the import, since PostgreSQL may give an ended snapshot's name to another. */
function holderCheck({ tag }: SnapshotId): Statement {
  return {
    sql: `select where not exists (select from ${HOLDERS})`,
    values: [tag],
    reusable: true,
    sink: eachRow(() => {
      throw snapshotGone()
    }),
  }
}
