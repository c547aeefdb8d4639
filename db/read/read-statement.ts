// A read in one statement, for one moment's rows, for no order, or for an order that no index serves. It
// holds its connection to the end, but needs a cursor only if it may have to wait for its reader.

import { hasCode, RowstreamError } from '../../core/errors.js'
import { SMALL_RESULT_BYTES } from '../connection/paced-sink.js'
import type { Purpose } from '../connection/quota.js'
import { isBareTable, type Selection } from '../sql/selection.js'
import { UNCUT_PAGE_ROWS } from './page-sizer.js'
import type { Read } from './read-options.js'
import type { RunningRead } from './running-read.js'
import { readInHalves } from './speed/halves.js'

/** So many rows are taken to be more than a small result. */
const MANY_ROWS = 200_000

export async function readStatement(running: RunningRead): Promise<void> {
  try {
    if (!(await readInHalves(running))) await readWhole(running)
  } catch (error) {
    if (!hasCode(error, 'TOO_MANY_CURSORS')) throw error
    const hint = `Try again shortly. ${whyCursor(running.plan)}`
    throw new RowstreamError('TOO_MANY_CURSORS', (error as Error).message, { hint })
  }
}

async function readWhole(running: RunningRead): Promise<void> {
  const { executor, plan, walk, queue, signal, beforeRows } = running
  const { selection, options } = plan
  if (!executor.stream) throw new TypeError('This executor can only read in pages.')
  const stream = {
    before: [...beforeRows, ...walk.checks()],
    rows: { ...walk.rest(), ...plan.result },
    into: queue,
    fetchSize: options.pageSize ?? UNCUT_PAGE_ROWS,
  }
  const countMustMatchRows = options.snapshot && plan.count !== undefined
  await executor.stream(stream, {
    signal,
    purpose: purposeOf(plan),
    disable: settingsAgainstScan(selection),
    consistent: countMustMatchRows,
  })
}

/** A read that is sure to need a cursor asks first, so that it is refused before it sorts. */
function purposeOf(read: Read): Purpose {
  if (read.selection.limit === 0) return 'quick'
  return asksForCursor(read) || isSurelyLarge(read) ? 'hold' : 'statement'
}

function asksForCursor({ options }: Read): boolean {
  return options.snapshot === true && !options.isPoll
}

function isSurelyLarge({ selection, options }: Read): boolean {
  const { source, where, grouped, limit = Infinity, offset = 0 } = selection
  const isWhole = isBareTable(selection) && source.hidesRows === false && where.length === 0
  const rows = Math.min(limit, (source.stored?.estimatedRows ?? 0) - offset)
  return isWhole && !grouped && options.after === undefined && rows >= MANY_ROWS
}

function whyCursor(read: Read): string {
  if (asksForCursor(read)) return 'A read with Prefer: snapshot always needs such a place.'
  const { grouped, anyOrder } = read.selection
  const small = `A result of up to ${SMALL_RESULT_BYTES} bytes needs no such place`
  if (grouped || anyOrder || read.options.isPoll) return `${small}.`
  return `${small}, nor does a read that is ordered by an indexed key.`
}

/**
 * A large scan would start wherever another has got to, and so give an unchanged table in another
 * order each time. Workers help to filter and to group, but rows that are all sent only have a
 * longer way through them. For a range of blocks, they would scan the whole table.
 */
function settingsAgainstScan({ anyOrder, inBlocks, source, where, grouped }: Selection): string[] {
  if (!anyOrder || grouped) return []
  const sendsEveryRow = source.hidesRows === false && where.length === 0
  const workers = sendsEveryRow || inBlocks ? ['max_parallel_workers_per_gather'] : []
  return ['synchronize_seqscans', ...workers]
}
