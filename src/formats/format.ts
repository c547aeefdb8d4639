// The writing side of a format. Nothing outside src/formats/ asks which format it has: what a
// caller needs to know is a trait here or in `Reader`.
//
// Rows reach a writer as chunks, by one of two ways. Rows from PostgreSQL are encoded by their
// source, as `layout` says. An application's objects are encoded by `items()`. Either way, the body
// is then `start`, `rows` for each chunk, and `finish`.

import type { Column, RowLayout } from '../../core/rows/row-layout.js'
import type { Chunk } from '../../core/rows/row-source.js'
import type { ByteSink } from './byte-sink.js'
import type { Failure } from './failure.js'
import type { Reader } from './reader.js'

export interface Format extends Reader {
  /**
   * Makes the writer of one list of rows. It is called for each request, so it must be cheap. A
   * format that needs a library loads it here.
   */
  writer(options: WriterOptions): Writer | Promise<Writer>
  /** The end of a broken stream: something that no parser of the format takes for a row. */
  failure(failure: Failure): string | Buffer
  /** A point between rows that a client can come back to. */
  checkpoint?(position: string): string
  /** Text that means nothing, sent while there are no rows so that the connection stays open. */
  heartbeat?: string

  /** It is taken for its name, as an extension and in `_format`. */
  otherName?: string
  /** Whether the body is bytes and not text, so that its media type has no charset. */
  binary?: boolean
  /** Whether the format compresses its own bytes, so that HTTP need not. */
  compressed?: boolean
  /** Whether its first row names the columns for a person, so that they may have titles. */
  hasHeadings?: boolean
  /** Other names for its first media type, which `Accept` may use and a response never does. */
  aliases?: readonly string[]
  /** Whether a list of rows can stand as a value in a JSON object, and so in an envelope. */
  embeddable?: boolean
  /** Whether the body is exactly one row, so that any other number is an error. */
  singleRow?: boolean
  /** Whether `Accept` may add `nulls=stripped` to its media type. */
  mayOmitNulls?: boolean
  /** If it can carry live rows: its form for a stream without an end, and for one poll. */
  live?: { endless: Format; poll: Format }
  /** Of those two forms: the text around the members of a watched result that has this id. */
  aroundResult?(id: string): [before: string, after: string]
  /** If `rowstream export` can put a file of it together from rows. */
  file?: FileStyle
  /** If it must download a file of it in one piece: whether these last bytes end a whole one. */
  isWhole?(end: Buffer): boolean

  /** OpenAPI's entry for a body of such items. By default the body is described as a string. */
  describe?(item: object): { schema: object; itemSchema?: object }
  /** Finds the item's schema in an `itemSchema` that describes something around the item. */
  itemSchemaIn?(itemSchema: object): object | undefined
}

/** What a request may choose about the spelling of its rows. */
export interface WriterOptions {
  /** Whether text that a spreadsheet would run as a formula is defused. */
  guard: boolean
  /** Whether a line of names starts with a byte order mark. */
  bom?: boolean
  omitNulls: boolean
  /**
   * In a format whose cells have types: whether `money`, and a `numeric` with no declared scale, are
   * exact text or the format's own numbers. Each format has its default.
   */
  numbers?: 'exact' | 'native'
}

/**
 * A writer that gathers rows into batches of columns leaves `text` out of its layout. Its chunks
 * then hold DataRows, and `rows` gives no bytes until a batch is full.
 */
export interface Writer {
  layout: RowLayout
  items(context: ItemContext): ItemEncoder
  start(columns: readonly Column[]): Buffer
  /** The chunk, and so the result, need only be valid until the next call. */
  rows(chunk: Chunk): Buffer | Promise<Buffer>
  finish(): Buffer | Promise<Buffer>
  /** Frees what the writer holds, whether or not it has finished. */
  close?(): void
}

/** What the route knows about its items. */
export interface ItemContext {
  /** The item as the route's schemas show it. */
  toJson(item: unknown): string
  /** Appends the bytes of `toJson(item)`, sooner than by way of the string. */
  writeJson(item: unknown, out: ByteSink): void
  /** The fields of every item, if a schema or a query settles them. */
  names(): readonly string[] | undefined
  /** The field as a column, with the type that its query or a schema gives it, if any. */
  column(name: string): Column
  /** The id by which a client can go on after the item that was written as `json`. */
  idOf(json: string): string | undefined
}

/** Gathers objects into the bytes of a chunk. */
export interface ItemEncoder {
  /** If the item cannot be written, this throws and adds nothing. */
  add(item: unknown): void
  /** Roughly how many bytes are waiting. */
  readonly size: number
  /** Gives what has been added since the last call. It is valid until the next. */
  take(): Buffer
  /** The columns, if the first item has settled them. */
  names(): readonly string[] | undefined
}

/** How a file is put together from downloaded lines, which show where rows end without parsing. */
interface FileStyle {
  /** The media type of those lines. */
  fetchedAs: string
  open: string
  /** If it is not empty, this one character stands between rows in place of their line ends. */
  separator: string
  close: string
  /** A line end between two of these is part of a cell. */
  quote?: string
  /** The values of `key` in a record, as a JSON array. */
  keyValues(record: string, key: readonly string[], file: FileFacts): string
}

export interface FileFacts {
  /** The line of names, in a delimited format. */
  header: string
  guard: boolean
  bom: boolean
  /** One that has no end marker. */
  isOfEarlierRelease?: boolean
}

export type FileFormat = Reader & FileStyle
