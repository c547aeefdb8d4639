// A read in one statement, for a snapshot, for no order, or for an order that no index serves. It
// holds its connection to the end.

import { randomUUID } from 'node:crypto'
import type { RowSink } from '../connection/statement.js'
import type { Selection } from '../sql/selection.js'
import { MAX_BACKLOG_BYTES, pacedSink } from './paced-sink.js'
import { UNCUT_PAGE_ROWS } from './page-sizer.js'
import type { RunningRead } from './running-read.js'

/** On a connection of Rowstream's own, whose socket is paused while the reader is behind. */
export async function readOneStatement({
  executor,
  plan,
  walk,
  backlog,
  signal,
  beforeRows,
}: RunningRead): Promise<void> {
  const sink = pacedSink(backlog)
  const statements = [...beforeRows, ...walk.checks(), { ...walk.rest(), ...plan.result, sink }]
  const lane = plan.selection.limit === 0 ? 'quick' : 'hold'
  const countMustMatchRows = plan.options.snapshot && plan.count !== undefined
  const disable = settingsAgainstScan(plan.selection)
  await executor.run(statements, { signal, lane, disable, consistent: countMustMatchRows })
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

/**
 * On the user's connection, behind an SQL cursor, which leaves it free for the user's own queries
 * between fetches.
 */
export async function readByCursor({
  executor,
  plan,
  walk,
  backlog,
  signal,
  beforeRows,
}: RunningRead): Promise<void> {
  const name = `"rowstream ${randomUUID()}"`
  const size = plan.options.pageSize ?? UNCUT_PAGE_ROWS
  const rest = walk.rest()
  const declare = { ...rest, sql: `declare ${name} no scroll cursor with hold for ${rest.sql}` }
  const sink: RowSink = { take: (bytes, at, end) => backlog.append(bytes, at, end) }
  await executor.run([...beforeRows, ...walk.checks(), declare], { signal })
  try {
    while (!backlog.closed) {
      const before = backlog.rows
      await executor.run([{ sql: `fetch ${size} from ${name}`, ...plan.result, sink }], { signal })
      if (backlog.rows - before < size) return
      await backlog.room(MAX_BACKLOG_BYTES)
    }
  } finally {
    // This fails only in a failed transaction or on a lost connection, and either takes the cursor
    // with it.
    await executor.run([{ sql: `close ${name}` }]).catch(() => {})
  }
}
