// A keyset read: one statement for each page, the next starting while this one is being read. No
// connection waits for the reader. A page may be cut short or fail at any row, so the walk always
// goes on from the last row that is in the backlog.

import { RetryClock } from '../../core/waiting/retry-clock.js'
import { isRetryable } from '../connection/database-errors.js'
import { ONE_PAGE_ROWS } from './choose-paging.js'
import { LookAhead } from './look-ahead.js'
import { PageSizer, UNCUT_PAGE_ROWS } from './page-sizer.js'
import { readPage } from './page.js'
import type { RunningRead } from './running-read.js'
import { mayStayPrepared } from './stay-prepared.js'

const SHORT_READ_BYTES = 64 * 1024

export async function readPages(running: RunningRead): Promise<void> {
  const { executor, plan, walk, backlog, signal } = running
  const { limit = Infinity } = plan.selection
  const sizer = new PageSizer(plan.options.pageSize, limit <= ONE_PAGE_ROWS ? limit : undefined)
  const lookAhead = new LookAhead(running, sizer)
  const retries = new RetryClock(executor.retryMs, isRetryable)

  async function takeOrdinaryPage(isFirst: boolean): Promise<void> {
    const size = executor.speaksWire ? sizer.rows : Math.min(sizer.rows, UNCUT_PAGE_ROWS)
    const rowsBefore = backlog.rows
    let whole = false
    try {
      whole = await readOrdinaryPage(running, size, sizer, isFirst)
      retries.reset()
    } catch (error) {
      const gaveRows = backlog.rows > rowsBefore
      // Until there is a row, the caller can still be given an ordinary error.
      if (isFirst && !gaveRows) throw error
      if (gaveRows) retries.reset()
      await retries.pauseOrThrow(error, signal)
    }
    walk.advance(size, backlog.rows - rowsBefore, whole, () =>
      plan.shape.positionOf(backlog.lastRow),
    )
  }

  /** A bare table calls no function and has no partitions. */
  let knowsAllTables = plan.selection.equated !== undefined

  async function checkTables(): Promise<void> {
    const { guard } = running
    const options = { signal, lane: 'page', disable: plan.paging.disable } as const
    // A short read that need not wait for its reader is about to end.
    const isShort = backlog.consumed + backlog.size < SHORT_READ_BYTES
    const mayLast = !isShort || backlog.size > sizer.bytes / 2
    while (guard && !backlog.closed) {
      try {
        await guard.afterPage(walk.finished, options)
        if (knowsAllTables || walk.finished || !mayLast) return
        await guard.widen(walk.page(1), options)
        knowsAllTables = true
        return
      } catch (error) {
        await retries.pauseOrThrow(error, signal)
      }
    }
  }

  try {
    for (let isFirst = true; !backlog.closed; isFirst = false) {
      signal.throwIfAborted()
      const before = { rows: backlog.rows, bytes: backlog.consumed + backlog.size }
      const wasStretch = !isFirst && (await lookAhead.readStretch())
      if (!wasStretch) await takeOrdinaryPage(isFirst)
      else if (backlog.rows > before.rows) retries.reset()
      if (isFirst && walk.finished) return
      if (isFirst) backlog.flush()
      const bytes = backlog.consumed + backlog.size - before.bytes
      sizer.observe(backlog.rows - before.rows, bytes, backlog.consumed)
      await checkTables()
      if (walk.finished) return
      await backlog.room(sizer.bytes / 2)
    }
  } finally {
    sizer.close()
    await lookAhead.close()
  }
}

/** The page that starts where the walk stands. */
async function readOrdinaryPage(
  running: RunningRead,
  size: number,
  sizer: PageSizer,
  isFirst: boolean,
): Promise<boolean> {
  const { executor, plan, walk, backlog, signal, guard, beforeRows } = running
  const { disable } = plan.paging
  const page = walk.page(size)
  const reusable = isFirst && (await mayStayPrepared(running, page))
  const tableChecks = guard && !isFirst ? guard.afterRows() : []
  const statements = {
    before: [...(isFirst ? beforeRows : (guard?.beforeRows() ?? [])), ...walk.checks()],
    page: { reusable, ...page, ...plan.result },
    after: tableChecks,
  }
  const options = { signal, lane: isFirst ? 'quick' : 'page', disable } as const
  const whole = await readPage(executor, statements, backlog, sizer, options)
  // A page that was cut short has lost its check.
  if (!whole && !backlog.closed && tableChecks.length > 0) await executor.run(tableChecks, options)
  return whole
}
