import { type ErrorCode, RowstreamError } from '../../core/errors.js'
import type { Failure } from '../formats/failure.js'

/**
 * Makes a `RowstreamError` of an error that it knows, such as a database's. Others pass unchanged.
 */
export type Explain = (error: unknown) => unknown

export const STATUS: Record<ErrorCode, number> = {
  BAD_QUERY: 400,
  BAD_VALUE: 400,
  AMBIGUOUS_DATE: 400,
  UNKNOWN_COLUMN: 400,
  UNKNOWN_RELATIONSHIP: 400,
  AMBIGUOUS_RELATIONSHIP: 400,
  UNKNOWN_FORMAT: 400,
  NOT_SUPPORTED: 400,
  BAD_AFTER: 400,
  NOT_RESUMABLE: 400,
  MISSING_PARAMETER: 400,
  RESULT_TOO_LARGE: 400,
  BAD_RECORD: 400,
  BAD_ENCODING: 400,
  AMBIGUOUS_VALUE: 400,
  UNAUTHORIZED: 401,
  TOKEN_EXPIRED: 401,
  LINK_EXPIRED: 401,
  FORBIDDEN: 403,
  FOREIGN_HOST: 403,
  FOREIGN_ORIGIN: 403,
  NOT_FOUND: 404,
  UNKNOWN_TABLE: 404,
  UNKNOWN_REPORT: 404,
  IMPORT_DISABLED: 405,
  NOT_ACCEPTABLE: 406,
  UNKNOWN_SCHEMA: 406,
  PGRST116: 406,
  READER_STALLED: 408,
  NOT_TRACKED: 409,
  CONFLICT: 409,
  SNAPSHOT_GONE: 410,
  RECORD_TOO_LARGE: 413,
  QUERY_TOO_LARGE: 413,
  UNSUPPORTED_MEDIA_TYPE: 415,
  TOO_MANY_STREAMS: 429,
  TOO_MANY_CURSORS: 429,
  TOO_MANY_SNAPSHOTS: 429,
  CLIENT_LEFT: 499,
  ORDER_NOT_UNIQUE: 500,
  BAD_KEYSET: 500,
  BAD_ITEM: 500,
  READ_ONLY: 500,
  OUTCOME_UNKNOWN: 500,
  SCHEMA_CHANGED: 500,
  DATABASE_ERROR: 500,
  INTERNAL: 500,
  DATABASE_BUSY: 503,
  DATABASE_UNAVAILABLE: 503,
  STATEMENT_TIMEOUT: 503,
  KEYS_UNAVAILABLE: 503,
  SHUTTING_DOWN: 503,
}

/**
 * Gives a `RowstreamError` the `statusCode` and `headers` that Fastify's error handling reads. The
 * application's own errors pass unchanged.
 */
export function toHttpError(error: unknown): unknown {
  if (!(error instanceof RowstreamError)) return error
  const statusCode = STATUS[error.code]
  return Object.assign(error, { statusCode, headers: headersFor(statusCode) })
}

export function headersFor(statusCode: number): Record<string, string> {
  return statusCode === 429 || statusCode === 503 ? { 'retry-after': '1' } : {}
}

/** What a client may know of an error. */
export function toFailure(error: unknown, requestId: string): Failure {
  if (error instanceof RowstreamError) {
    return { code: error.code, message: error.message, requestId }
  }
  return {
    code: 'INTERNAL',
    message: 'The server failed. Its log has the cause, under this request id.',
    requestId,
  }
}
