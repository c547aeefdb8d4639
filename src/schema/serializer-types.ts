import type { Column } from '../../core/rows/row-layout.js'
import type { WriteBytes } from '../formats/json/object-bytes.js'
import type { Write } from './schema-writer.js'

/** How a route's items become JSON. */
export interface ItemSerializer {
  write: Write
  /** Makes a faster way to the same JSON, for one stream. Whoever replaces `write` must drop it. */
  byteWriter?(): WriteBytes | undefined
  /** The only fields to show, if the schema lists them. */
  fields?: readonly string[]
  /** Whether the schema hides only whole columns, without which rows must become objects. */
  suitsWire: boolean
  /** Whether it must be given rows as `execute()` makes them, and not as `to_json` does. */
  needsObjects?: boolean
  /** What the schema asks of a query's columns. */
  rows?: RowSchema
  /** For a schema that makes a value of each item, which `write` then writes as it is. */
  parse?: (item: unknown) => unknown
}

/** What a schema asks of one column of a query. */
export interface FieldRule {
  /** Whether the column's bytes honour the schema, given `asString` and the checks. */
  suitsWire: boolean
  /** Whether its numbers or booleans are to be strings. */
  asString?: boolean
  /** Whether its times are to be given to the schema as `Date`s. */
  asDate?: boolean
  /** Throws an `UnwritableValue` for a value that the schema does not allow. */
  check?: (value: unknown) => unknown
  /** Whether the column's type settles `check` for every value but null. */
  checksOnlyNull?: boolean
}

export interface RowSchema {
  /** Tells this schema from others in the keys of cached plans. */
  id: number
  ruleFor(column: Column): FieldRule
  /** The fields whose absence is an error, or is made up for by a default. */
  needed: readonly string[]
  /** For rows whose fields a caller chose: none is needed, and those of other names are shown. */
  selected(): ItemSerializer
}
