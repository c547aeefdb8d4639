// A keyset read: one statement for each page, the next starting while this one is being read. No
// connection waits for the reader. A page may be cut short or fail at any row, so the walk always
// goes on from the last row that is in the backlog.

import { RetryClock } from '../connection/retry-clock.js'
import { ONE_PAGE_ROWS } from './choose-paging.js'
import { LookAhead } from './look-ahead.js'
import { PageSizer, UNCUT_PAGE_ROWS } from './page-sizer.js'
import { readPage } from './page.js'
import type { RunningRead } from './running-read.js'
import { mayStayPrepared } from './stay-prepared.js'

export async function readPages(running: RunningRead): Promise<void> {
  const { link, plan, walk, backlog, signal } = running
  const { limit = Infinity } = plan.selection
  const sizer = new PageSizer(plan.options.pageSize, limit <= ONE_PAGE_ROWS ? limit : undefined)
  const lookAhead = new LookAhead(running, sizer)
  const retries = new RetryClock(link.retryMs)
  try {
    for (let isFirst = true; !backlog.closed; isFirst = false) {
      signal.throwIfAborted()
      const size = link.speaksWire ? sizer.rows : Math.min(sizer.rows, UNCUT_PAGE_ROWS)
      const before = { rows: backlog.rows, bytes: backlog.consumed + backlog.size }
      const page = await lookAhead.next(size, () => readOrdinaryPage(running, size, sizer, isFirst))
      let whole = false
      try {
        whole = await page.whole
        retries.reset()
      } catch (error) {
        const gaveRows = backlog.rows > before.rows
        // Until there is a row, the caller can still be given an ordinary error.
        if (isFirst && !gaveRows) throw error
        if (gaveRows) retries.reset()
        await retries.pauseOrThrow(error, signal)
      }
      const rows = backlog.rows - before.rows
      // A page read ahead always counts as full: the range that it may have exhausted is no longer
      // among the walk's.
      walk.advance(page.ahead ? rows : size, rows, whole, () =>
        plan.shape.positionOf(backlog.lastRow),
      )
      if (walk.finished) return await checkAfterLastPage(running, isFirst)
      sizer.observe(rows, backlog.consumed + backlog.size - before.bytes, backlog.consumed)
      await backlog.room(sizer.bytes / 2)
    }
  } finally {
    sizer.close()
    await lookAhead.close()
  }
}

/**
 * Where a check cannot share a page's round trip, only the last page gets one. A table's files
 * never return to what they were, so that vouches for all.
 */
async function checkAfterLastPage(
  { link, plan, signal }: RunningRead,
  isOnlyPage: boolean,
): Promise<void> {
  const { storageCheck } = plan.paging
  if (storageCheck && !isOnlyPage && !link.speaksWire) await link.run([storageCheck], { signal })
}

/** The page that starts where the walk stands. */
async function readOrdinaryPage(
  running: RunningRead,
  size: number,
  sizer: PageSizer,
  isFirst: boolean,
): Promise<boolean> {
  const { link, plan, walk, backlog, signal, beforeRows } = running
  const { storageCheck, disable } = plan.paging
  const page = walk.page(size)
  const reusable = isFirst && (await mayStayPrepared(running, page))
  const statements = {
    before: [...(isFirst ? beforeRows : []), ...walk.checks()],
    page: { reusable, ...page, ...plan.result },
    // A page that is read ahead needs no such check: the last page is always an ordinary one.
    after: storageCheck && !isFirst && link.speaksWire ? [storageCheck] : [],
  }
  return readPage(link, statements, backlog, sizer, {
    signal,
    lane: isFirst ? 'quick' : 'page',
    disable,
  })
}
