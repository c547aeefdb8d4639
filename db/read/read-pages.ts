// A keyset read: one statement for each page, the next starting while this one is being read. No
// connection waits for the reader. A page may be cut short or fail at any row, so the walk always
// goes on from the last row that is in the queue.

import { RetryClock } from '../../core/waiting/retry-clock.js'
import { isRetryable } from '../connection/database-errors.js'
import type { Statement } from '../connection/statement.js'
import { isBareTable } from '../sql/selection.js'
import { ONE_PAGE_ROWS } from './choose-paging.js'
import { PageSizer } from './page-sizer.js'
import { readPage } from './page.js'
import type { RunningRead } from './running-read.js'
import { ReadAhead } from './speed/read-ahead.js'

const SHORT_READ_BYTES = 64 * 1024

export async function readPages(running: RunningRead): Promise<void> {
  const { plan, walk, queue, signal } = running
  const { limit = Infinity } = plan.selection
  const sizer = new PageSizer(plan.options.pageSize, limit <= ONE_PAGE_ROWS ? limit : undefined)
  const pager = new Pager(running, sizer)
  const readAhead = new ReadAhead(running, sizer)
  try {
    for (let isFirst = true; !queue.closed; isFirst = false) {
      signal.throwIfAborted()
      const before = { rows: queue.rows, bytes: queue.consumed + queue.size }
      const wasReadAhead = !isFirst && (await readAhead.takePage())
      if (!wasReadAhead) await pager.readNext(isFirst)
      else if (queue.rows > before.rows) pager.retries.reset()
      if (isFirst && walk.finished) return
      if (isFirst) queue.flush()

      const bytes = queue.consumed + queue.size - before.bytes
      sizer.observe(queue.rows - before.rows, bytes, queue.consumed)
      await pager.checkTables()
      if (walk.finished) return
      await queue.room(sizer.bytes / 2)
    }
  } finally {
    sizer.close()
    await readAhead.close()
  }
}

/** The steps of the loop that go to the database. They share one clock for their retries. */
class Pager {
  readonly retries: RetryClock
  #knowsAllTables: boolean

  constructor(
    private readonly running: RunningRead,
    private readonly sizer: PageSizer,
  ) {
    this.retries = new RetryClock(running.executor.retryMs, isRetryable)
    // A bare table calls no function and has no partitions.
    this.#knowsAllTables = isBareTable(running.plan.selection)
  }

  /**
   * Reads the page that starts where the walk stands, and moves the walk past the rows that came.
   */
  async readNext(isFirst: boolean): Promise<void> {
    const { plan, walk, queue, signal } = this.running
    const size = Math.min(this.sizer.rows, plan.paging.maxPageRows ?? Infinity)
    const rowsBefore = queue.rows
    let whole = false
    try {
      whole = await this.#run(walk.page(size), isFirst)
      this.retries.reset()
    } catch (error) {
      const gaveRows = queue.rows > rowsBefore
      // Until there is a row, the caller can still be given an ordinary error.
      if (isFirst && !gaveRows) throw error
      if (gaveRows) this.retries.reset()
      await this.retries.pauseOrThrow(error, signal)
    }
    walk.advance(size, queue.rows - rowsBefore, whole, () => plan.shape.positionOf(queue.lastRow))
  }

  /** Throws unless all pages so far have read the same tables. */
  async checkTables(): Promise<void> {
    const { plan, walk, queue, signal, guard } = this.running
    const options = { signal, purpose: 'page', disable: plan.paging.disable } as const
    // A short read that need not wait for its reader is about to end.
    const isShort = queue.consumed + queue.size < SHORT_READ_BYTES
    const mayLast = !isShort || queue.size > this.sizer.bytes / 2
    while (guard && !queue.closed) {
      try {
        await guard.afterPage(walk.finished, options)
        if (this.#knowsAllTables || walk.finished || !mayLast) return
        await guard.widen(walk.page(1), options)
        this.#knowsAllTables = true
        return
      } catch (error) {
        await this.retries.pauseOrThrow(error, signal)
      }
    }
  }

  /** Runs a page between its checks. Gives false if it was cut short. */
  async #run(page: Statement, isFirst: boolean): Promise<boolean> {
    const { executor, plan, walk, queue, signal, guard, beforeRows } = this.running
    const { disable } = plan.paging
    const reusable = isFirst && (await plan.preparation.stays(executor, plan, signal))
    const tableChecks = guard && !isFirst ? guard.afterRows() : []
    const statements = {
      before: [...(isFirst ? beforeRows : (guard?.beforeRows() ?? [])), ...walk.checks()],
      page: { reusable, ...page, ...plan.result },
      after: tableChecks,
    }
    const options = { signal, purpose: isFirst ? 'quick' : 'page', disable } as const
    const whole = await readPage(executor, statements, queue, this.sizer, options)
    // A page that was cut short has lost its check.
    if (!whole && !queue.closed && tableChecks.length > 0) await executor.run(tableChecks, options)
    return whole
  }
}
