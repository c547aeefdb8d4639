// A read in one statement, for one moment's rows, for no order, or for an order that no index serves. It
// holds its connection to the end.

import type { Selection } from '../sql/selection.js'
import { UNCUT_PAGE_ROWS } from './page-sizer.js'
import type { RunningRead } from './running-read.js'
import { readInHalves } from './speed/halves.js'

export async function readStatement(running: RunningRead): Promise<void> {
  if (await readInHalves(running)) return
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
    purpose: selection.limit === 0 ? 'quick' : 'hold',
    disable: settingsAgainstScan(selection),
    consistent: countMustMatchRows,
  })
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
