import type { CountMode, WantedRows } from '../../../core/query/wanted-rows.js'
import type { ReadingFacts, ReadRequest } from '../../../core/rows/row-source.js'
import type { KeyTrace } from '../../../core/rows/source-keys.js'
import type { Format, WriterOptions } from '../format.js'
import type { StatedColumns } from './stated-columns.js'

export interface SerializeOptions
  extends WriterOptions, Pick<ReadRequest, 'signal' | 'maxRows' | 'poll'> {
  format: Format
  caller: Caller
  columns?: StatedColumns
  /** The fields of an item that make up its position. */
  key?: readonly string[]
  /** With a `key`: finds the row sources that the items are made from. */
  trace?: KeyTrace
  /** The time zone that a row source is to answer in. */
  zone?: string
  /** Called when the first rows are in, before any bytes are given. */
  onOpen?(reading: ReadingFacts): void
}

/** Whoever has asked for the rows. */
export interface Caller {
  /** Whether the caller gives a position to go on from. */
  isResumed: boolean
  /** If it repeats a request to go on with it: the rows that it has had. */
  rowsSoFar: number | undefined
  /** The `limit` that it asks for, as it has written it. */
  limit: string | undefined
  /** The count that it would like. Only a source that will give one may ask. */
  count(): CountMode | undefined
  /** The caller's query, `except` for some parameters. */
  wanted(except: readonly string[]): Promise<WantedRows>
  /** Throws if the caller gave a position that was ignored, since rows would then repeat. */
  checkResumed(resumed: boolean | undefined, idsArePositions: boolean): void
  /** Gets a flaw of the application's that does not stop the stream. */
  warn(message: string): void
  /** Gets what a generator throws after it was told to stop. */
  onCleanupError(error: unknown): void
}
