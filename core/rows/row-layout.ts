// What a format tells a source about the bytes that it wants for each row. The source compiles a
// layout once for each shape of result, so nothing here runs per row but the cell writers.

import type { ZoneOffsets } from './zone-offsets.js'

/**
 * What a cell holds as it comes from PostgreSQL. `text`, `money`, `decimal`, `json` and `jsonb`
 * come as UTF-8 text, and the others in PostgreSQL's binary form. Any type that has no kind of its
 * own comes as `text`.
 */
export type CellKind =
  | 'text'
  | 'money'
  | 'decimal'
  | 'json'
  | 'jsonb'
  | 'bool'
  | 'int2'
  | 'int4'
  | 'int8'
  | 'uuid'
  | 'date'
  | 'timestamp'
  | 'timestamptz'

/** An output column. One that comes from an application's objects has only a name. */
export interface Column {
  name: string
  /** As in `pg_type`. */
  type?: { oid: number; name: string; structured?: boolean }
  /** Set if the application has named the type, which every value must then fit. */
  isStated?: boolean
  /** It has none if a conversion made it binary. */
  kind?: CellKind
  /** Of a `numeric`, an array of them, or `money`, if they are known and the layout `needsDigits`. */
  digits?: Digits
  /** For cells of the kind `timestamptz`: the request's time zone, if it named one. */
  zone?: ZoneOffsets
}

export interface Digits {
  precision: number
  scale: number
  /** Set if no `numeric(p, s)` declares them: for `money`, and for a sum, a minimum or a maximum. */
  areImplied?: boolean
}

/** Whether it is a type of dates or timestamps, or of arrays of them. */
export function holdsMoments(type: Column['type']): boolean {
  return /^_?(date|timestamp|timestamptz)$/.test(type?.name ?? '')
}

/**
 * Writes the non-null cell of `length` bytes at `at` into `out` from `to` on, and returns where it
 * ended. It may spoil a few bytes past that. The caller leaves room for `MAX_GROWTH` bytes per byte
 * of the cell and `MAX_FIXED_BYTES` more, as core/bytes/cell-writer.ts sets them.
 */
export type CellWriter = (
  source: DataView,
  at: number,
  length: number,
  out: DataView,
  to: number,
) => number

/** How cells of one kind are spelled. It must leave letters, digits and hyphens as they are. */
export interface CellStyle {
  write: CellWriter
  /** For instants, which `write` spells in UTC: the writer to use instead in another zone. */
  inZone?(zone: ZoneOffsets): CellWriter
  /** Stands before and after what `write` gives. */
  quote?: string
  /**
   * A very long cell is written a slice at a time. A style whose `write` must see the whole cell
   * says here what surrounds the slices, and how each is written.
   */
  inSlices?(cell: Buffer): { before: string; write: CellWriter; after: string }
}

export type CellStyles = Readonly<Record<CellKind, CellStyle>>

/** A row as text: `before`, a field for each column, the position if it is wanted, and `after`. */
export interface RowText {
  cells: CellStyles
  before: string
  /**
   * The text that leads a column's cell, the text that stands for both if the cell is null, and the
   * column's own styles if it has any.
   */
  field(name: string, index: number): { lead: string; ifNull: string; cells?: CellStyles }
  /**
   * One ASCII character with which the fields always start. If the first field is left out, this
   * replaces the first character of the next one, or stands alone.
   */
  opener?: string
  /** A position is an array of cells in brackets. A row that has none gets `none` instead. */
  position?: { before: string; cells: CellStyles; none: string }
  after: string
}

/** What a layout may go by when it asks PostgreSQL to convert a column. */
export interface ColumnFacts {
  type: Column['type']
  /** Whether it is an array, a composite, or another type that has parts. */
  structured: boolean
  isJson: boolean
}

/**
 * SQL to put around a column, and the kind of cell that this gives. `binary` is the binary form of
 * whatever type the SQL has, and is only for a layout without `text`.
 */
export interface Conversion {
  sql(value: string): string
  kind: 'json' | 'text' | 'binary'
}

/** What the cells of one column must pass. Each function throws to fail the read. */
export interface CellCheck {
  onNull: (() => void) | undefined
  onText: ((text: string, kind: CellKind) => void) | undefined
}

export interface RowLayout {
  /** Layouts with one id give the same bytes, and so share plans and compiled encoders. */
  id: string
  /** Without it, chunks hold PostgreSQL's DataRow messages as they came. */
  text?: RowText
  conversion?(column: ColumnFacts): Conversion | undefined
  /** Whether columns are to have their `digits`, which may cost a round trip. */
  needsDigits?: boolean
  /** By output column. */
  checks?: readonly CellCheck[]
  /** For a layout that depends on the output columns: the one to use in its place. */
  forColumns?(columns: readonly Column[]): RowLayout
}
