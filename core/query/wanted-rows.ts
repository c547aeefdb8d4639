import type { BlockRange } from './blocks.js'
import type { RowWindow } from './item-range.js'
import type { Shape } from './shape.js'
import type { Query } from './tree.js'

export type CountMode = 'exact' | 'planned' | 'estimated'

/** All that a request says about the rows that it wants. */
export interface WantedRows {
  query: Query
  /** Whether it has a `select`. */
  selectsFields: boolean
  options: { after: unknown; snapshot: boolean; count: CountMode | undefined }
  /** From `_snapshot`, as yet unchecked. */
  snapshotId?: string
  /** From `_blocks`, which comes only with a snapshot. */
  blocks?: BlockRange
  /** From the `Range` header. `query` keeps to it. */
  range?: RowWindow
  /** No row may be outside this window of the query's rows, counted from the first of them. */
  confinedTo?: RowWindow
  /** That of the URL's query. */
  shape: Shape
}
