// When a response breaks, the next request asks for the rows after the last one that was handed
// over. That is exact only by a unique key, the same in every response, and outside a snapshot.
// A POST may have effects, so it is sent again only to a route that has announced such a key.
import { itemRange, overlap, type RowWindow } from '../../core/query/item-range.js'
import { isRetryable, StreamError } from './errors.js'
import { askForEndMarker } from './marked-body.js'
import type { OutgoingRequest } from './mutators.js'
import type { Connection, Transport } from './transport.js'

/**
 * How far a read has come. Whoever reads a response moves it on with each row that it hands over.
 */
export interface Bookmark {
  rows: number
  /** From `Rowstream-Key`. */
  key?: string[]
  /** From `Rowstream-Limit`: the route's own limit, which only the server can lower. */
  limit?: number
  /** The key values of the last row, as JSON. */
  after?: string
  /** The id of the last row's event, which takes the place of `after`. */
  eventId?: string
  /** The rows to expect, if a count was asked for. */
  total?: number
  /** Whether the caller is told what surrounds the rows, which describes only one response. */
  wantsEnvelope?: boolean
}

/**
 * Reads a stream to its end through as many responses as that takes. It throws rather than repeat
 * or skip a row.
 */
export async function* resuming<T>(
  transport: Transport,
  bookmark: Bookmark,
  read: (connection: Connection) => AsyncIterable<T>,
): AsyncGenerator<T, void, undefined> {
  const { backoff } = transport
  for (;;) {
    const before = bookmark.rows
    try {
      return yield* transport.read(
        (request) => aim(request, bookmark),
        async function* (connection) {
          adopt(connection.response.headers, bookmark, transport)
          yield* read(connection)
          connection.pieces.assertRows(bookmark.rows - before)
        },
      )
    } catch (error) {
      if (bookmark.rows > before) backoff.failures = 0
      const obstacle = isRetryable(error) && whyNotResumable(transport, bookmark)
      if (obstacle) {
        throw new StreamError(
          'NOT_RESUMABLE',
          `${error.message} The stream cannot go on after ${bookmark.rows} rows: ${obstacle}.`,
          { cause: error, requestId: error.requestId },
        )
      }
      if (!mayRepeat(transport, bookmark)) throw error
      await backoff.after(error)
    }
  }
}

function mayRepeat({ method }: Transport, { key }: Bookmark): boolean {
  return method !== 'POST' || key !== undefined
}

export function whyNotResumable(transport: Transport, bookmark: Bookmark): string | undefined {
  const { rows, after, eventId, wantsEnvelope } = bookmark
  if (rows === 0) return undefined
  if (/\bsnapshot\b/i.test(transport.headers.get('prefer') ?? '')) return 'its snapshot is gone'
  if (wantsEnvelope) return 'its envelope would cover only the remaining rows'
  const hasKey = (after ?? eventId) !== undefined && mayRepeat(transport, bookmark)
  return hasKey ? undefined : 'its output has no unique key'
}

function aim(
  request: OutgoingRequest,
  { rows, after, eventId, limit: routesLimit }: Bookmark,
): void {
  const { headers } = request
  const { searchParams } = request.url
  askForEndMarker(headers)
  if (rows === 0) return
  // The total is known, and counting again would only hold up the rows.
  if (/^count=\w+$/.test(headers.get('prefer') ?? '')) headers.delete('prefer')
  if (eventId !== undefined) return headers.set('last-event-id', eventId)
  if (routesLimit !== undefined) return searchParams.set('_after', `${after}@${rows}`)
  searchParams.set('_after', after as string)
  const { limit } = askedFor(request)
  const left = limit === undefined ? undefined : Math.max(0, limit - rows)
  searchParams.delete('offset')
  // A range cannot be empty. A route that has sent more than its range ignores it.
  if (searchParams.has('limit') || limit === rows) searchParams.set('limit', String(left))
  if (rangeIn(headers)) headers.set('range', left ? `items=0-${left - 1}` : 'items=0-')
}

function rangeIn(headers: Headers): RowWindow | undefined {
  const range = itemRange(headers.get('range') ?? '', headers.get('range-unit') ?? undefined)
  // A route that applies ranges would have refused a bad one.
  return typeof range === 'string' ? undefined : range
}

/** The rows that `offset`, `limit` and `Range` leave. */
function askedFor({ url: { searchParams }, headers }: OutgoingRequest): RowWindow {
  const offset = Number(searchParams.get('offset')) || 0
  const limit = Number(searchParams.get('limit') ?? Infinity)
  return overlap({ offset, limit }, rangeIn(headers) ?? {})
}

/** Takes what the first response announces, and checks the key of each later one. */
function adopt(headers: Headers, bookmark: Bookmark, transport: Transport): void {
  const key = (JSON.parse(headers.get('rowstream-key') ?? 'null') as string[] | null) ?? undefined
  if (bookmark.rows === 0) {
    bookmark.key = key
    const limit = headers.get('rowstream-limit')
    const total = /\/(\d+)$/.exec(headers.get('content-range') ?? '')?.[1]
    bookmark.limit = limit ? Number(limit) : undefined
    bookmark.total = total
      ? overlap(askedFor(transport), { limit: Number(total) }).limit
      : undefined
    return
  }
  if (bookmark.eventId !== undefined || JSON.stringify(key) === JSON.stringify(bookmark.key)) return
  throw new StreamError(
    'NOT_RESUMABLE',
    `The stream cannot go on after ${bookmark.rows} rows: its key has changed.`,
  )
}
