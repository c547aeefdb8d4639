import { RowstreamError, shown } from '../../core/errors.js'
import type { Query } from '../../core/query/tree.js'
import type { Chunk, ChunkReader, ReadRequest } from '../../core/rows/row-source.js'
import { RetryClock } from '../../core/waiting/retry-clock.js'
import type { Scope } from '../catalog/scope.js'
import { type Table, type TableColumn, TRACKING_COLUMN } from '../catalog/tables.js'
import { isRetryable } from '../connection/database-errors.js'
import { type PoolExecutor, queryJson } from '../connection/executor.js'
import type { Read } from '../read/read-options.js'
import { readBytes, withFreshRetry } from '../read/read-rows.js'
import { compileQuery } from '../sql/compile-query.js'
import { fromClause, type Selection, statementOf } from '../sql/selection.js'
import { tableSource } from '../sql/table-source.js'
import { BY_INDEX, checkPrimary, observe } from './observe.js'
import { type Batch, positionPrefix } from './position.js'
import { newlyVisible, STAMP } from './snapshot.js'
import { checkStamping } from './stamping.js'
import { FOREIGN_STAMP, notTracked } from './tracking-sql.js'

const MAX_SHARED_BYTES = 256 * 1024

/** A subscriber's query, compiled for the table as it is now. */
interface Compiled {
  stamp: TableColumn
  selection: Selection
}

/**
 * Reads batches of a tracked table for one subscriber: under its role, through its query, in its
 * layout.
 */
export class BatchReader {
  constructor(
    readonly executor: PoolExecutor,
    private readonly scope: Scope,
    private readonly name: string,
    private readonly query: Query,
    private readonly layout: ReadRequest['layout'],
  ) {}

  /** Throws whatever is wrong with the table or the query, even if no row is there to be read. */
  check(signal: AbortSignal): Promise<Table> {
    const { executor } = this
    return withFreshRetry(executor, async () => {
      const table = await this.#table(signal)
      const now = await observe(executor, table.oid, signal)
      checkPrimary(now)
      checkStamping(table, now.stamping)
      const { selection } = await this.#compile(signal)
      const { columns } = selection
      const trial = `select ${columns.map(({ sql }) => sql).join(', ')} ${fromClause(selection, 'false')}`
      const foreignStamp = `select ${TRACKING_COLUMN} from ${table.sql} where ${FOREIGN_STAMP} order by 1 limit 1`
      const sql = `select to_json((${foreignStamp}) is not null or exists (${trial}))`
      const wasRestored = await queryJson<boolean>(executor, statementOf(selection, sql), {
        signal,
        disable: BY_INDEX,
      })
      if (wasRestored) {
        throw notTracked(
          table,
          'has stamps from another cluster, as after a restore',
          now.stamping.notifies,
        )
      }
      return table
    })
  }

  async *read(batch: Batch, signal: AbortSignal): AsyncGenerator<Chunk, void, undefined> {
    const chunks = await this.#open(batch, signal)
    try {
      for (;;) {
        const chunk = await chunks.next()
        if (chunk.rows > 0) yield { ...chunk, last: false }
        if (chunk.last) return
      }
    } finally {
      await chunks.close()
    }
  }

  /**
   * All of a batch as one chunk, which other subscribers can share, unless it is too large for
   * that.
   */
  async readWhole(batch: Batch, signal: AbortSignal): Promise<Chunk | undefined> {
    const pieces: Buffer[] = []
    let size = 0
    let rows = 0
    for await (const chunk of this.read(batch, signal)) {
      size += chunk.bytes.length
      if (size > MAX_SHARED_BYTES) return undefined
      pieces.push(Buffer.from(chunk.bytes))
      rows += chunk.rows
    }
    return { bytes: Buffer.concat(pieces), rows, last: false }
  }

  async #open(batch: Batch, signal: AbortSignal): Promise<ChunkReader> {
    const compile = async (): Promise<Read> => readOfBatch(await this.#compile(signal), batch)
    const retries = new RetryClock(this.executor.retryMs, isRetryable)
    for (;;) {
      try {
        const reading = await readBytes(this.executor, compile, { layout: this.layout, signal })
        return reading.chunks
      } catch (error) {
        await retries.pauseOrThrow(error, signal)
      }
    }
  }

  async #compile(signal: AbortSignal): Promise<Compiled> {
    const table = await this.#table(signal)
    const selection = await compileQuery(this.executor, tableSource(table), this.query, signal)
    if (selection.grouped) {
      throw new RowstreamError(
        'NOT_SUPPORTED',
        'A live stream sends single rows, so aggregates and _distinct are not supported on it.',
      )
    }
    return { stamp: stampOf(table) as TableColumn, selection }
  }

  async #table(signal: AbortSignal): Promise<Table> {
    const table = await this.scope.table(this.executor, this.name, signal)
    const { keys } = tableSource(table)
    const stamp = stampOf(table)
    // A view may show the stamp of its table.
    if (!stamp || table.kind === 'view') throw notTracked(table)
    if (stamp.readable && keys.length > 0) return table
    throw new RowstreamError(
      'FORBIDDEN',
      `To follow ${shown(table.name)}, a role must be able to read its key and its column ${TRACKING_COLUMN}.`,
    )
  }
}

function stampOf(table: Table): TableColumn | undefined {
  return table.columns.find((column) => column.name === TRACKING_COLUMN)
}

/** Narrows a subscriber's selection to the rows of one batch, in the order of their stamps. */
function readOfBatch({ stamp, selection }: Compiled, batch: Batch): Read {
  const { where, floor } = newlyVisible(batch.seen, batch.next)
  const byStamp = {
    sql: STAMP,
    type: stamp.type,
    nullable: false,
    descending: false,
    nullsFirst: false,
  }
  // The first batch is all of the table, stamped or not, so it goes by the key alone.
  const order = batch.seen === null ? selection.order : [byStamp, ...selection.order]
  return {
    selection: { ...selection, where: [...selection.where, ...where], order },
    options: { after: batch.after, liveBatch: { positionPrefix: positionPrefix(batch), floor } },
  }
}
