import { RowstreamError, shown } from '../../../core/errors.js'

export const MAX_COLUMNS = 16_384
/** In UTF-16 code units. */
export const MAX_TEXT_LENGTH = 32_767
/** Of a decimal number. A spreadsheet rounds any more away. */
export const MAX_DIGITS = 15

export interface SizeLimits {
  /** Counting the header. */
  sheetRows: number
  /** A sheet ends with the row that takes its XML past this. */
  sheetBytes: number
  fileBytes: number
}

/**
 * Spreadsheet programs disagree on Zip64, so no size or offset may need it. Sheets get half of what
 * a zip entry can hold, which leaves room for their last row.
 */
export const SIZE_LIMITS: SizeLimits = {
  sheetRows: 1_048_576,
  sheetBytes: 2 ** 31,
  fileBytes: 2 ** 32 - 2,
}

// The way round is in each message, because a stream that has begun can show no hint.
const OTHER_FORMAT = 'or ask for CSV or Parquet'

export function textTooLong(field: string): RowstreamError {
  return new RowstreamError(
    'NOT_SUPPORTED',
    `The field ${shown(field)} has a value of more than ${MAX_TEXT_LENGTH} characters, which a ` +
      `cell of xlsx cannot hold. Leave the field out with select, ${OTHER_FORMAT}.`,
  )
}

export function tooManyColumns(count: number): RowstreamError {
  return new RowstreamError(
    'NOT_SUPPORTED',
    `The rows have ${count} fields, but a sheet of xlsx has only ${MAX_COLUMNS} columns. ` +
      `Select fewer, ${OTHER_FORMAT}.`,
  )
}

export function fileTooLarge(): RowstreamError {
  return new RowstreamError(
    'NOT_SUPPORTED',
    'The xlsx file would be larger than 4 GiB, which not every spreadsheet program can open. ' +
      `Filter the rows, ${OTHER_FORMAT}.`,
  )
}
