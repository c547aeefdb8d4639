// Where every read of rows meets: it is planned, its first page is started, and its queue is
// given out as bytes or as objects.

import type { Shape } from '../../core/query/shape.js'
import { readObserver } from '../../core/rows/read-observer.js'
import type { Reading, ReadRequest } from '../../core/rows/row-source.js'
import { mayBeStale } from '../connection/database-errors.js'
import type { Executor } from '../connection/executor.js'
import { fromClause, orderClause, type Selection } from '../sql/selection.js'
import type { ParserFor } from '../wire/exact-types.js'
import { type DecodedColumn, type Row, rowDecoder, smallBatches } from '../wire/row-decoder.js'
import { isOnePage, mayTakePages } from './choose-paging.js'
import { rangeOf } from './count.js'
import { KeysetWalk } from './keyset-walk.js'
import { type Plan, planRead, withValues } from './plan.js'
import type { Read } from './read-options.js'
import { readPages } from './read-pages.js'
import { readStatement } from './read-statement.js'
import { RowQueue } from './row-queue.js'
import type { RunningRead } from './running-read.js'

/** `shownAs` is the name that users know from `Rowstream-Paging`. */
const STRATEGIES = {
  pages: { read: readPages, shownAs: 'keyset' },
  statement: { read: readStatement, shownAs: 'cursor' },
} as const

/**
 * Compiles a read from what the executor's cache knows of the database. It is called again if that
 * proves stale.
 */
export type Compile = () => Promise<Read>

/** An executor, and its way to read rows as batches of objects. */
export interface Access {
  executor: Executor
  objects(compile: Compile, signal?: AbortSignal): AsyncIterable<Row[]>
}

/**
 * Starts reading rows as bytes in the requested layout. Reads of one `shape` differ only in their
 * values, and so share a plan. A Kysely query has none.
 */
export function readBytes(
  executor: Executor,
  compile: Compile,
  request: ReadRequest,
  shape?: Shape,
): Promise<Reading> {
  return withFreshRetry(executor, () => readBytesOnce(executor, compile, request, shape))
}

/** For a caller that has more to decide anew than `compile` does, and so retries by itself. */
export async function readBytesOnce(
  executor: Executor,
  compile: Compile,
  request: ReadRequest,
  shape?: Shape,
): Promise<Reading> {
  const plan = await planFor(executor, compile, request, shape)
  const { queue, total } = await start(executor, plan, request.signal, request.rowsSoFar)
  return {
    columns: plan.columns,
    key: plan.shape.key,
    paging: STRATEGIES[plan.paging.strategy].shownAs,
    expectsMany: plan.paging.expectsMany,
    resumed: plan.options.after !== undefined,
    total: total && { rows: total.rows, range: rangeOf(total, plan) },
    chunks: queue,
  }
}

/** Reads rows as batches of objects, whose fields have their names in SQL. */
export async function* readObjects(
  executor: Executor,
  compile: Compile,
  parserFor: ParserFor,
  signal?: AbortSignal,
): AsyncGenerator<Row[]> {
  const controller = new AbortController()
  const abort = (): void => controller.abort(signal?.reason)
  signal?.throwIfAborted()
  signal?.addEventListener('abort', abort)
  let running: RunningRead | undefined
  try {
    running = await withFreshRetry(executor, async () => {
      const plan = await planRead(executor, await compile(), controller.signal)
      return start(executor, plan, controller.signal)
    })
    const decode = rowDecoder(decodedColumns(running.plan, parserFor))
    for (;;) {
      const { bytes, last } = await running.queue.next()
      signal?.throwIfAborted()
      for (const batch of smallBatches(bytes)) yield decode(batch)
      if (last) return
    }
  } finally {
    // Leaving a loop early must not cancel a statement in the user's transaction.
    if (executor.ownsConnection) controller.abort()
    await running?.queue.close()
    signal?.removeEventListener('abort', abort)
  }
}

/**
 * Tries once more, with nothing cached, if `attempt` fails in a way that a changed schema could
 * explain.
 */
export async function withFreshRetry<T>(executor: Executor, attempt: () => Promise<T>): Promise<T> {
  try {
    return await attempt()
  } catch (error) {
    if (!executor.ownsConnection || !mayBeStale(error)) throw error
    executor.cache.clear()
    return attempt()
  }
}

function decodedColumns({ selection, shape }: Plan, parserFor: ParserFor): DecodedColumn[] {
  return selection.columns.map(({ name, sqlName = name, sql, type }, index) => ({
    name: sqlName,
    codec: shape.cells[index].codec,
    parser: parserFor(type.oid),
    isKey: selection.order.some((term) => term.sql === sql),
  }))
}

async function planFor(
  executor: Executor,
  compile: Compile,
  request: ReadRequest,
  shape: Shape | undefined,
): Promise<Plan> {
  const { layout, signal, fields, maxRows, rowsSoFar } = request
  const isWatched = request.poll !== undefined
  const makePlan = async (): Promise<Plan> => {
    const { selection, options: asked } = await compile()
    // Pages are read at different moments, and a watch would show a result that never was.
    const needsOneStatement = isWatched && !isOnePage(selection)
    const options = needsOneStatement ? { ...asked, snapshot: true, isPoll: true } : asked
    const plan = await planRead(
      executor,
      { selection: narrow(selection, request), options },
      signal,
      layout,
    )
    // A HEAD request reads no rows, but reports the range that a GET would have.
    plan.askedLimit = selection.limit
    return plan
  }
  if (shape === undefined) return makePlan()
  const variant = JSON.stringify([executor.zone, layout.id, fields, maxRows, rowsSoFar, isWatched])
  const key = `plan ${executor.role}\0${variant}${shape.id}`
  const known = executor.cache.find<Plan>(key)
  if (known) return withValues(executor, known, shape, signal)
  const servesOthers = ({ selection }: Plan): boolean =>
    !selection.fleeting && selection.parameters.fills(shape)
  return executor.cache.derive(key, makePlan, servesOthers)
}

/** Leaves out the columns and rows that the response has no place for. */
function narrow(selection: Selection, { fields, maxRows, rowsSoFar }: ReadRequest): Selection {
  let { columns, limit, offset } = selection
  if (fields) columns = columns.filter((column) => fields.includes(column.name))
  if (rowsSoFar !== undefined) {
    offset = 0
    if (limit !== undefined) limit = Math.max(0, limit - rowsSoFar)
  }
  if (maxRows !== undefined) limit = Math.min(limit ?? Infinity, maxRows)
  return { ...selection, columns, limit, offset }
}

/** Tells of a read's SQL without what paging adds to it. */
export function observeRead(selection: Selection): void {
  const observer = readObserver.getStore()
  if (!observer || selection.limit === 0) return
  const list = selection.columns.map(({ sql }) => sql).join(', ')
  observer(`select ${list} ${fromClause(selection)} ${orderClause(selection.order)}`.trim())
}

/** Resolves when the first rows are in. */
async function start(
  executor: Executor,
  plan: Plan,
  signal: AbortSignal,
  rowsSoFar?: number,
): Promise<RunningRead> {
  const { selection, options, shape, paging, encode } = plan
  observeRead(selection)
  const position = await shape.positionAfter(executor, options.after, signal)
  const walk = new KeysetWalk(plan, shape.selectList, position)
  const queue = new RowQueue(encode, {
    rows: rowsSoFar,
    positionPrefix: options.liveBatch?.positionPrefix,
  })
  // A snapshot's executor checks its tables itself.
  const guard = options.inSnapshot ? undefined : paging.guard?.(executor, selection)
  const running: RunningRead = {
    executor: options.inSnapshot?.(executor, selection) ?? executor,
    plan,
    walk,
    queue,
    signal,
    guard,
    beforeRows: [...plan.checks, ...(guard?.firstChecks(mayTakePages(plan)) ?? [])],
    total: undefined,
  }
  if (plan.count) {
    const counting = plan.count((total) => {
      running.total = total
    })
    running.beforeRows = [...running.beforeRows, ...counting]
  }
  queue.fillBy(STRATEGIES[paging.strategy].read(running))
  await queue.ready()
  return running
}
