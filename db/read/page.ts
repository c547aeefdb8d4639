import type { Executor, RunOptions } from '../connection/executor.js'
import {
  CUT_SHORT,
  type Destination,
  type RowSink,
  type Statement,
} from '../connection/statement.js'
import { messageEnd } from '../wire/messages.js'
import type { PageSizer } from './page-sizer.js'

/** Where a page's rows go. */
export type PageDestination = Pick<Destination, 'closed' | 'size' | 'append'>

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
  into: PageDestination,
  sizer: PageSizer,
  options: RunOptions,
): Promise<boolean> {
  let whole = true
  let empty = true
  const sink: RowSink = {
    take(bytes, at, end, flow) {
      const hasRoom = empty || into.size <= sizer.ceiling || !flow.cutShort
      if (into.closed || !hasRoom) whole = false
      empty = false
      if (whole) return into.append(bytes, at, end)
      flow.cutShort?.()
      return messageEnd(bytes, at, end)
    },
  }
  await executor.run([...before, { sink, ...page }, ...after], options).catch((error: unknown) => {
    if (error !== CUT_SHORT) throw error
  })
  return whole
}
