import { type ErrorCode, RowstreamError, shown } from '../errors.js'

/** Where in a request something was written. */
export interface Place {
  /** Names the parameter, as in `select` or `the filter on "id"`. */
  label: string
  /** All of the parameter's text. */
  text: string
  at: number
}

export interface ErrorDetails {
  /** Default: `BAD_QUERY`. */
  code?: ErrorCode
  hint?: string
}

const QUOTED_LENGTH = 20

export function errorAt(
  { label, text, at }: Place,
  problem: string,
  { code = 'BAD_QUERY', hint }: ErrorDetails = {},
): RowstreamError {
  const there = at >= text.length ? 'the end' : shown(text.slice(at, at + QUOTED_LENGTH))
  return new RowstreamError(code, `In ${label}, at character ${at + 1} (${there}): ${problem}.`, {
    hint,
  })
}
