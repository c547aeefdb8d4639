import type { ZoneOffsets } from '../../core/rows/zone-offsets.js'
import type { Codec } from './codecs.js'

/**
 * The cells of a DataRow: first one for each of `names`, then any that only make up the position.
 */
export interface RowShape {
  names: readonly string[]
  codecs: readonly Codec[]
  /** The cells that make up the position; none if rows have no position. */
  position: readonly number[]
  /** Whether a position is followed by `@` and the number of rows so far. */
  numbered: boolean
  /** The time zone in which instants are written, if it is not UTC. */
  zone?: ZoneOffsets
}

/** Where an encoder writes, and what it reports. */
export interface Output {
  view: DataView
  length: number
  /** Rows written since the stream began. */
  rows: number
  /** ASCII text at the start of each position's array. */
  positionPrefix: string
  /** Where in the source the last row written starts. */
  lastRow: number
  /** The room that the next row may need, if the encoder stopped for lack of it; otherwise 0. */
  wanted: number
}

export interface RowEncoder {
  /**
   * Writes the whole DataRows from `at` on for which `output` has room, and returns where it
   * stopped.
   */
  (source: DataView, at: number, end: number, output: Output): number
  /** For a row too large to write in one go. */
  huge?: HugeRowEncoder
}

/** Gives the bytes of one DataRow, which is the next after `output.rows`. */
export type HugeRowEncoder = (
  row: Buffer,
  output: Pick<Output, 'rows' | 'positionPrefix'>,
) => Promise<Buffer>
