import type { Bytes } from './bytes.js'
import type { Field } from './field-types.js'

/** Some cells of one column. */
export interface Cells {
  source: DataView
  /** Where each starts, after its length. It is negative for a null. */
  starts: Int32Array
  count: number
}

export interface FixedType {
  width: number
  /** `to` is the offset of the first value in `out`, which has room for all. */
  fill(cells: Cells, out: Bytes, to: number, field: Field): void
}
