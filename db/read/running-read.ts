import type { Executor } from '../connection/executor.js'
import type { Statement } from '../connection/statement.js'
import type { Count } from './count.js'
import type { KeysetWalk } from './keyset-walk.js'
import type { Plan } from './plan.js'
import type { RowQueue } from './row-queue.js'
import type { TableGuard } from './table-guard.js'

/** One read under way. Its plan may be shared with others; the rest is its own. */
export interface RunningRead {
  readonly executor: Executor
  readonly plan: Plan
  readonly walk: KeysetWalk
  readonly queue: RowQueue
  readonly signal: AbortSignal
  readonly guard: TableGuard | undefined
  /** Statements to run before the first rows, in the same transaction. */
  beforeRows: readonly Statement[]
  /** Known before the first row, if a count was asked for. */
  total: Count | undefined
}
