// How many rows `_fill` would make is known only inside its statement. Plain SQL cannot raise an
// error, so it fails a cast of a text that is then recognized.

import { RowstreamError } from '../../core/errors.js'

const MAX_FILLED_ROWS = 1_000_000
const MARK = 'rows to fill: '
const MARKED = new RegExp(`${MARK}([\\d.e+]+)`)

/** A condition that is true, or fails. `rows` must not be a constant. */
export function failIfOverfilled(rows: string): string {
  return `case when ${rows} > ${MAX_FILLED_ROWS} then ('${MARK}' || ${rows})::bool else true end`
}

export function overfilled(error: Error): RowstreamError | undefined {
  const rows = MARKED.exec(error.message)?.[1]
  if (rows === undefined) return undefined
  const [asked, most] = [Number(rows), MAX_FILLED_ROWS].map((count) => count.toLocaleString('en'))
  return new RowstreamError(
    'BAD_QUERY',
    `_fill would make about ${asked} rows, and can make at most ${most}.`,
    { cause: error, hint: 'Use larger buckets, a shorter range of time, or fewer other groups.' },
  )
}
