// What `serialize()` asks of a schema. src/schema/ gives this for JSON Schema, TypeBox and Zod.

import { stringifyExact } from '../../../core/json/stringify-exact.js'
import type { Column, RowLayout } from '../../../core/rows/row-layout.js'
import { schemalessBytes, type WriteBytes } from '../json/object-bytes.js'
import { JSON_LINES } from '../ndjson/writer.js'

export interface ItemSchema {
  /** The item as JSON. Throws an `UnwritableValue` if it does not fit. */
  write(item: unknown): string
  /** A faster way to the same JSON, for one stream. */
  byteWriter(): WriteBytes | undefined
  /** The only fields to show, if the schema lists them. */
  readonly fields: readonly string[] | undefined
  /** Whether it must be given rows as `execute()` makes them, and not as `to_json` does. */
  readonly needsObjects: boolean
  /** A field as a typed column. `read` is the query's column of that name, if there is one. */
  column(name: string, read: Column | undefined): Column
  /** Applies the schema to the rows of a row source, for a format that wants them in `layout`. */
  fit(layout: RowLayout): FittedRows
}

export interface FittedRows {
  /** What to ask the source for. */
  readonly layout: RowLayout
  /** For rows that the source makes into objects by itself, as for a plugin of Kysely's. */
  readonly objectLayout: RowLayout
  /** The only columns to read, if the others cannot matter. */
  readonly fields: readonly string[] | undefined
  /** Says that a caller's query decides the rows, and whether it `selects` their fields. */
  expose(selects: boolean): void
  /** Whether rows of these columns come in the format's own layout. If not, they are JSON lines. */
  staysBytes(columns: readonly Column[]): boolean
  /** For rows of these columns that have become objects. */
  schemaFor(columns: readonly Column[]): ItemSchema
}

const JSON_LINES_WITH_DIGITS = { ...JSON_LINES, id: `${JSON_LINES.id} digits`, needsDigits: true }

/** For rows that become objects on their way to a format that wants them in `layout`. */
export function jsonLinesFor(layout: RowLayout): RowLayout {
  return layout.needsDigits ? JSON_LINES_WITH_DIGITS : JSON_LINES
}

/** Shows every field as it is. */
export const NO_SCHEMA: ItemSchema = {
  write: (item) => stringifyExact(item),
  byteWriter: schemalessBytes,
  fields: undefined,
  needsObjects: false,
  column: (name, read) => (read?.type ? read : { name }),
  fit: (layout) => ({
    layout,
    objectLayout: jsonLinesFor(layout),
    fields: undefined,
    expose() {},
    staysBytes: () => true,
    schemaFor: () => NO_SCHEMA,
  }),
}
