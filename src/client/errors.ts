interface Details {
  status?: number
  hint?: string
  requestId?: string
  retryAfterMs?: number
  cause?: unknown
}

/**
 * What the client throws when a request fails or a stream cannot be resumed. `code` is the server's
 * error code, or one of the client's own, such as `CONNECTION_LOST`.
 *
 * @example
 * ```ts
 * try {
 *   for await (const order of client.rows('/tables/orders')) console.log(order)
 * } catch (error) {
 *   if (!(error instanceof StreamError)) throw error
 *   console.error(error.code, error.message, error.hint)
 * }
 * ```
 */
export class StreamError extends Error {
  override readonly name = 'StreamError'
  /** The HTTP status, if the failure came before the first row. */
  readonly status: number | undefined
  readonly hint: string | undefined
  readonly requestId: string | undefined
  readonly retryAfterMs: number | undefined

  constructor(
    readonly code: string,
    message: string,
    { status, hint, requestId, retryAfterMs, cause }: Details = {},
  ) {
    super(message, cause === undefined ? undefined : { cause })
    this.status = status
    this.hint = hint
    this.requestId = requestId
    this.retryAfterMs = retryAfterMs
  }
}

const RETRYABLE_STATUSES = [408, 429, 502, 503, 504]
const RETRYABLE_CODES = [
  'CONNECTION_LOST',
  'STALLED',
  'DATABASE_UNAVAILABLE',
  'DATABASE_BUSY',
  'SHUTTING_DOWN',
  'READER_STALLED',
  'TOKEN_EXPIRED',
  'TOO_MANY_CURSORS',
]

/** Whether trying again might work. */
export function isRetryable(error: unknown): error is StreamError {
  if (!(error instanceof StreamError)) return false
  if (error.status) return RETRYABLE_STATUSES.includes(error.status)
  return RETRYABLE_CODES.includes(error.code)
}

/** `Retry-After` holds seconds or a date. Anything else asks for no wait. */
function waitMsOf(retryAfter: string): number {
  if (/^\d+$/.test(retryAfter)) return Number(retryAfter) * 1000
  return Date.parse(retryAfter) - Date.now() || 0
}

/** The error that a response with a failing status stands for, whoever sent it. */
export function errorOfResponse(
  status: number,
  body: string,
  retryAfter?: string | null,
): StreamError {
  let fields: Partial<Record<'code' | 'message' | 'hint' | 'requestId', string>> = {}
  try {
    fields = { ...(JSON.parse(body) as object) }
  } catch {
    // A proxy's own page.
  }
  const retryAfterMs = retryAfter ? waitMsOf(retryAfter) : undefined
  const {
    code = 'HTTP_ERROR',
    message = `The response has status ${status}.`,
    hint,
    requestId,
  } = fields
  return new StreamError(code, message, { status, hint, requestId, retryAfterMs })
}

/** The error that the server wrote at the end of a broken stream. */
export function errorOfFailure({
  code,
  message,
  requestId,
}: {
  code: string
  message?: string
  requestId: string
}): StreamError {
  return new StreamError(
    code,
    message ?? `The stream failed with ${code} (request ${requestId}).`,
    { requestId },
  )
}

export function connectionLost(cause?: unknown): StreamError {
  const detail =
    cause instanceof Error
      ? (cause.cause as Error | undefined)?.message || cause.message
      : 'the stream is incomplete'
  return new StreamError('CONNECTION_LOST', `The connection failed: ${detail}.`, { cause })
}
