/** Each code is explained in docs/errors.md. src/plugin/http-error.ts has its status. */
export type ErrorCode =
  | 'BAD_QUERY'
  | 'BAD_VALUE'
  | 'AMBIGUOUS_DATE'
  | 'UNKNOWN_COLUMN'
  | 'UNKNOWN_RELATIONSHIP'
  | 'AMBIGUOUS_RELATIONSHIP'
  | 'UNKNOWN_FORMAT'
  | 'NOT_SUPPORTED'
  | 'BAD_AFTER'
  | 'NOT_RESUMABLE'
  | 'MISSING_PARAMETER'
  | 'NOT_TRACKED'
  | 'RESULT_TOO_LARGE'
  | 'UNAUTHORIZED'
  | 'TOKEN_EXPIRED'
  | 'LINK_EXPIRED'
  | 'FORBIDDEN'
  | 'FOREIGN_HOST'
  | 'FOREIGN_ORIGIN'
  | 'NOT_FOUND'
  | 'UNKNOWN_TABLE'
  | 'UNKNOWN_REPORT'
  | 'UNKNOWN_SCHEMA'
  | 'NOT_ACCEPTABLE'
  | 'PGRST116'
  | 'BAD_RECORD'
  | 'BAD_ENCODING'
  | 'AMBIGUOUS_VALUE'
  | 'RECORD_TOO_LARGE'
  | 'QUERY_TOO_LARGE'
  | 'UNSUPPORTED_MEDIA_TYPE'
  | 'CONFLICT'
  | 'IMPORT_DISABLED'
  | 'OUTCOME_UNKNOWN'
  | 'TOO_MANY_STREAMS'
  | 'TOO_MANY_CURSORS'
  | 'TOO_MANY_SNAPSHOTS'
  | 'SNAPSHOT_GONE'
  | 'DATABASE_BUSY'
  | 'DATABASE_UNAVAILABLE'
  | 'STATEMENT_TIMEOUT'
  | 'KEYS_UNAVAILABLE'
  | 'SHUTTING_DOWN'
  | 'SCHEMA_CHANGED'
  | 'READER_STALLED'
  | 'CLIENT_LEFT'
  | 'ORDER_NOT_UNIQUE'
  | 'BAD_KEYSET'
  | 'BAD_ITEM'
  | 'READ_ONLY'
  | 'DATABASE_ERROR'
  | 'INTERNAL'

/**
 * A failure whose message is fit to show to whoever made the request. Anything private stays in
 * `cause`.
 */
export class RowstreamError extends Error {
  override readonly name = 'RowstreamError'
  /** What to do next. */
  readonly hint: string | undefined

  constructor(
    readonly code: ErrorCode,
    message: string,
    options: { hint?: string; cause?: unknown } = {},
  ) {
    super(message, 'cause' in options ? { cause: options.cause } : undefined)
    this.hint = options.hint
  }
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is RowstreamError {
  return error instanceof RowstreamError && codes.includes(error.code)
}

const MAX_SHOWN_LENGTH = 80
const ELLIPSIS = '...'

/** Quotes a user's text for a message, cut to a readable length. */
export function shown(text: string): string {
  if (text.length <= MAX_SHOWN_LENGTH) return JSON.stringify(text)
  return JSON.stringify(text.slice(0, MAX_SHOWN_LENGTH - ELLIPSIS.length) + ELLIPSIS)
}

/** A generator may throw anything, but Fastify and Node's streams take only an `Error` for one. */
export function streamError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error('The stream failed.', { cause: thrown })
}
