import { RowstreamError, shown } from '../../core/errors.js'
import { onlyValue, plainNumber, type QueryPairs, WATCH_PARAMETER } from '../../core/query/pairs.js'

const MIN_SECONDS = 0.1
const MAX_SECONDS = 86_400
/** For a URL among several, if neither it nor the request has `_watch`. */
const DEFAULT_SECONDS = '5'

export function intervalMsIn(ofWatch: QueryPairs): number {
  const text = onlyValue(ofWatch, WATCH_PARAMETER) ?? DEFAULT_SECONDS
  const seconds = plainNumber(text)
  if (seconds >= MIN_SECONDS && seconds <= MAX_SECONDS) return 1000 * seconds
  throw new RowstreamError(
    'BAD_QUERY',
    `${WATCH_PARAMETER} must be a number of seconds from ${MIN_SECONDS} to ${MAX_SECONDS}, not ${shown(text)}.`,
  )
}
