import type { Executor, RunOptions } from '../connection/executor.js'
import type { RowSink, Statement } from '../connection/statement.js'
import { messageEnd } from '../wire/messages.js'
import type { Backlog } from './backlog.js'
import type { PageSizer } from './page-sizer.js'

/** Where a page's rows go. */
export type Destination = Pick<Backlog, 'closed' | 'size' | 'append'>

const PAGE_CUT = Symbol('page cut')

/** A page's statement, and those that run before and after it in the same transaction. */
export interface PageStatements {
  before?: readonly Statement[]
  page: Statement
  after?: readonly Statement[]
}

/** Gives false if the page was cut short, because its rows are too wide or no longer wanted. */
export async function readPage(
  executor: Executor,
  { before = [], page, after = [] }: PageStatements,
  into: Destination,
  sizer: PageSizer,
  options: RunOptions,
): Promise<boolean> {
  let whole = true
  let empty = true
  const sink: RowSink = {
    take(bytes, at, end, flow) {
      // Rows that do not come over the wire are in memory already.
      const hasRoom = empty || into.size <= sizer.ceiling || !executor.speaksWire
      if (into.closed || !hasRoom) whole = false
      empty = false
      if (whole) return into.append(bytes, at, end)
      // A cancel would abort the user's transaction, so there the rest is read and dropped.
      if (executor.ownsConnection) flow.stop(PAGE_CUT)
      return messageEnd(bytes, at, end)
    },
  }
  await executor.run([...before, { sink, ...page }, ...after], options).catch((error: unknown) => {
    if (error !== PAGE_CUT) throw error
  })
  return whole
}
