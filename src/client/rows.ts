import { keyValues } from '../formats/json/reader.js'
import { isRow, NO_POSITION } from '../formats/sse/reader.js'
import { MEDIA_TYPES, mediaTypeOf } from './formats.js'
import { type NumberOptions, parseRecords } from './numbers.js'
import { readEvents } from './read-events.js'
import { readRecords } from './read-records.js'
import { type Bookmark, resuming } from './resume.js'
import { type ClientOptions, type Connection, type RequestOptions, Transport } from './transport.js'

interface Progress {
  rows: number
  /** The rows to expect, if `count` was set and the route counts. */
  total: number | undefined
}

/**
 * The options of `client.rows()` and `client.batches()`.
 *
 * @example
 * ```ts
 * const options: RowOptions = {
 *   query: { status: 'eq.paid' },
 *   count: 'exact',
 *   onProgress: ({ rows, total }) => console.log(`${rows} of ${total}`),
 * }
 * ```
 */
export interface RowOptions extends RequestOptions, NumberOptions {
  /** Default: `ndjson`. */
  format?: 'ndjson' | 'jsonl' | 'json-seq' | 'json' | 'sse'
  /** Ask for the total, for `onProgress`. */
  count?: 'exact' | 'planned' | 'estimated'
  /** Called before each batch is yielded. */
  onProgress?(progress: Progress): void
}

/** An empty id clears the position, and reconnecting with it would start over. */
const isPosition = (id: string | undefined): boolean => Boolean(id) && id !== NO_POSITION

export async function* readBatches<T>(
  client: ClientOptions,
  path: string | URL,
  options: RowOptions,
): AsyncGenerator<T[], void, undefined> {
  const { format = 'ndjson', count, onProgress, signal } = options
  const transport = new Transport(client, path, options)
  const type = MEDIA_TYPES[format]
  if (!type) throw new TypeError(`There is no format "${format}".`)
  if (!transport.headers.has('accept')) transport.headers.set('accept', type)
  if (count) transport.headers.append('prefer', `count=${count}`)
  const bookmark: Bookmark = { rows: 0 }

  async function* records(
    connection: Connection,
  ): AsyncGenerator<{ texts: string[]; eventId?: string }> {
    const { response } = connection
    if (response.status === 204 || mediaTypeOf(response) === MEDIA_TYPES.sse) {
      for await (const events of readEvents(connection)) {
        const rows = events.filter(isRow)
        yield { texts: rows.map(({ data }) => data as string), eventId: rows.at(-1)?.id }
      }
    } else {
      for await (const texts of readRecords(connection)) yield { texts }
    }
  }

  yield* resuming(transport, bookmark, async function* (connection) {
    for await (const { texts, eventId } of records(connection)) {
      if (texts.length === 0) continue
      const rows = parseRecords(texts, options) as T[]
      bookmark.rows += rows.length
      bookmark.eventId = isPosition(eventId) ? eventId : undefined
      bookmark.after = bookmark.key && keyValues(texts[texts.length - 1], bookmark.key)
      onProgress?.({ rows: bookmark.rows, total: bookmark.total })
      yield rows
      signal?.throwIfAborted()
    }
  })
}
