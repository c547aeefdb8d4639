// One backend cannot make rows as fast as they are encoded. So a large table that is read without
// filters or a limit, and in any order, is read by two, each taking half of its blocks.
//
// Without it, `flights_uuid` with `_order=any` in the benchmark `tables` takes 1.14 times as long.
//
// What must stay true: both see one table in one snapshot, and no row is handed on before both are
// under way. Until then, whatever goes wrong only means that one statement reads it all.

import { setTimeout as sleep } from 'node:timers/promises'
import type { BlockRange } from '../../../core/query/blocks.js'
import { blockCounts, blockRanges } from '../../catalog/table-blocks.js'
import type { Table } from '../../catalog/tables.js'
import { schemaChanged } from '../../connection/database-errors.js'
import { eachRow } from '../../connection/executor.js'
import { pacedSink } from '../../connection/paced-sink.js'
import type { Flow, RowSink, Statement } from '../../connection/statement.js'
import { onlyTableCheck, snapshotChecks } from '../../sql/table-locks.js'
import { withinBlocks } from '../../sql/within-blocks.js'
import { isBareTable } from '../../sql/selection.js'
import { KeysetWalk } from '../keyset-walk.js'
import { RowQueue } from '../row-queue.js'
import type { RunningRead } from '../running-read.js'

const MIN_ROWS = 200_000
/** A second place is taken only where it leaves some for others. */
const MIN_CURSORS = 4
/** The second half may be queued behind a lock that is itself waiting for the first. */
const PATIENCE_MS = 1000

/** An heir could come or go between the two statements, so a table with one is left alone. */
const EXPORT_SNAPSHOT = `
  select pg_catalog.pg_export_snapshot(), relhassubclass from pg_catalog.pg_class where oid = $1`

/** Gives false, having read nothing, if the rows cannot be read so. */
export async function readInHalves(running: RunningRead): Promise<boolean> {
  const { executor, signal } = running
  const table = tableWorthHalving(running)
  if (!table) return false
  const sizes = await blockCounts(executor, table, signal)
  const ranges = sizes.length === 1 ? blockRanges(sizes, 2) : []
  if (ranges.length < 2) return false

  const controller = new AbortController()
  const abort = (): void => controller.abort(signal.reason)
  signal.throwIfAborted()
  signal.addEventListener('abort', abort)
  const halves = ranges.map((range) => new Half(running, range, controller.signal))
  try {
    if (!(await startBoth(halves, table, running.beforeRows, controller.signal))) return false
    const sink = pacedSink(running.queue)
    await Promise.all(halves.map((half) => half.pourInto(sink)))
    return true
  } finally {
    signal.removeEventListener('abort', abort)
    controller.abort()
    await Promise.all(halves.map((half) => half.close()))
  }
}

function tableWorthHalving({
  executor,
  plan: { selection, options },
}: RunningRead): Table | undefined {
  const { anyOrder, source, where, order, grouped, limit } = selection
  const isBare = isBareTable(selection)
  const isWhole = where.length === 0 && order.length === 0 && !grouped && limit === undefined
  if (!anyOrder || !isBare || !isWhole || options.inSnapshot) return undefined
  const isLarge = (source.stored?.estimatedRows ?? 0) >= MIN_ROWS
  return isLarge && (executor.spare?.(0)?.cursors ?? 0) >= MIN_CURSORS ? source.stored : undefined
}

async function startBoth(
  [first, second]: readonly Half[],
  { oid }: Table,
  beforeRows: readonly Statement[],
  signal: AbortSignal,
): Promise<boolean> {
  const snapshot = await new Promise<string | undefined>((resolve) => {
    const sink = eachRow(([name, hasHeirs]) => {
      if (hasHeirs === 't') throw schemaChanged()
      resolve(name as string)
    })
    first.start([...beforeRows, { sql: EXPORT_SNAPSHOT, values: [String(oid)], sink }])
    void first.isUnderWay.then(() => resolve(undefined))
  })
  if (snapshot === undefined) return false

  second.start([], [{ sql: `set transaction snapshot '${snapshot}'` }])
  const both = Promise.all([first.isUnderWay, second.isUnderWay])
  const tooLate = sleep(PATIENCE_MS, [false], { signal }).catch(() => [false])
  return (await Promise.race([both, tooLate])).every(Boolean)
}

/** The statement for one range of blocks. It is paused at its first rows, until it is poured. */
class Half implements RowSink {
  /** True at its first row or its end, and false if it fails before. */
  readonly isUnderWay: Promise<boolean>
  readonly #firstRows: RowQueue
  #report: (isUnderWay: boolean) => void = () => {}
  #ended: Promise<void> = Promise.resolve()
  #flow: Flow | undefined
  #into: RowSink | undefined

  constructor(
    private readonly running: RunningRead,
    private readonly range: BlockRange,
    private readonly signal: AbortSignal,
  ) {
    this.#firstRows = new RowQueue(running.plan.encode)
    this.isUnderWay = new Promise((resolve) => {
      this.#report = resolve
    })
  }

  start(before: readonly Statement[], opening: readonly Statement[] = []): void {
    const { executor, plan } = this.running
    const { source } = plan.selection
    const own = { ...plan.selection, source: { ...source, from: `only ${source.from}` } }
    const selection = withinBlocks(own, this.range)
    const walk = new KeysetWalk({ ...plan, selection }, plan.shape.selectList)
    const rows = { ...walk.rest(), ...plan.result, sink: this }
    // Each statement resolves the table's name anew, so only a check after the rows vouches for them.
    const sameTable = onlyTableCheck(source.stored as Table)
    const statements = [...snapshotChecks(selection), sameTable, ...before, rows, sameTable]
    this.#ended = executor.run(statements, {
      signal: this.signal,
      purpose: 'hold',
      disable: ['synchronize_seqscans', 'max_parallel_workers_per_gather'],
      consistent: true,
      opening,
    })
    this.#ended.then(
      () => this.#report(true),
      () => this.#report(false),
    )
  }

  take(bytes: Buffer, at: number, end: number, flow: Flow): number {
    if (this.#into) return this.#into.take(bytes, at, end, flow)
    this.#flow = flow
    flow.pause()
    this.#report(true)
    return this.#firstRows.append(bytes, at, end)
  }

  /** Hands on its first rows, and sends the rest after them. */
  pourInto(sink: RowSink): Promise<void> {
    this.running.queue.takeOver(this.#firstRows)
    this.#into = sink
    this.#flow?.resume()
    return this.#ended
  }

  async close(): Promise<void> {
    await this.#ended.catch(() => {})
    await this.#firstRows.close()
  }
}
