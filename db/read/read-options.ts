import type { CountMode } from '../../core/query/wanted-rows.js'
import type { Executor } from '../connection/executor.js'
import type { Selection } from '../sql/selection.js'

/** How a selection is to be read. */
export interface ReadOptions {
  /** The row to continue after, or its key values. */
  after?: unknown
  /** Read in one statement, whatever the indexes. */
  snapshot?: boolean
  /** Set if `snapshot` is only for a watch's poll, and so is no request for a cursor. */
  isPoll?: boolean
  /** Gives the executor that reads the rows as a snapshot sees them. */
  inSnapshot?: (executor: Executor, selection: Selection) => Executor
  /** Rows per page, instead of sizing pages by bytes. */
  pageSize?: number
  /** Count the matching rows before the first is read. */
  count?: CountMode
  /** Set for a batch of a live stream, whose order an index is known to serve. */
  liveBatch?: {
    /**
     * Each row's position starts with this text and holds the whole key, whatever the output shows.
     */
    positionPrefix: string
    /**
     * A lower bound in the order. Past a position it is left out, or PostgreSQL might start each
     * page from it.
     */
    floor?: string
  }
}

/** What to read, and how. */
export interface Read {
  selection: Selection
  options: ReadOptions
}
