import { keyValues } from '../formats/json/reader.js'
import { isRow, NO_POSITION } from '../formats/sse/reader.js'
import { MEDIA_TYPES, mediaTypeOf } from './formats.js'
import { type NumberOptions, parseJson, parseRecords } from './numbers.js'
import { readEvents, wrongType } from './read-events.js'
import { readRecords } from './read-records.js'
import { type Bookmark, resuming } from './resume.js'
import { ArraySplitter } from './splitters.js'
import {
  type BodyOptions,
  type ClientOptions,
  type Connection,
  type RequestOptions,
  Transport,
} from './transport.js'

type Envelope = Record<string, unknown>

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
export interface RowOptions extends RequestOptions, BodyOptions, NumberOptions {
  /** Default: `ndjson`, or `json` if there is a `path`. */
  format?: 'ndjson' | 'jsonl' | 'json-seq' | 'json' | 'sse'
  /** Ask for the total, for `onProgress`. */
  count?: 'exact' | 'planned' | 'estimated'
  /** Called before each batch is yielded. */
  onProgress?(progress: Progress): void
  /** Where the rows are in an envelope, such as `rows` or `data.rows`. */
  path?: string
  /**
   * Called with the envelope's other properties, once all rows have been yielded and the response
   * is known to be whole. With it, a read is not resumed after its first row.
   */
  onEnvelope?(envelope: Envelope): void
}

/** An empty id clears the position, and reconnecting with it would start over. */
const isPosition = (id: string | undefined): boolean => Boolean(id) && id !== NO_POSITION

export async function* readBatches<T>(
  client: ClientOptions,
  path: string | URL,
  options: RowOptions,
): AsyncGenerator<T[], void, undefined> {
  const names = options.path?.split('.')
  const { format = names ? 'json' : 'ndjson', count, onProgress, signal } = options
  const transport = new Transport(client, path, options)
  const type = MEDIA_TYPES[format]
  if (!type) throw new TypeError(`There is no format "${format}".`)
  if (!transport.headers.has('accept')) transport.headers.set('accept', type)
  if (count) transport.headers.append('prefer', `count=${count}`)
  const bookmark: Bookmark = { rows: 0, wantsEnvelope: Boolean(options.onEnvelope) }
  let envelope = ''

  async function* records(
    connection: Connection,
  ): AsyncGenerator<{ texts: string[]; eventId?: string }> {
    const { response } = connection
    if (names) {
      if (mediaTypeOf(response) !== MEDIA_TYPES.json) throw wrongType(response)
      const splitter = new ArraySplitter(names)
      for await (const texts of readRecords(connection, splitter)) yield { texts }
      envelope = splitter.envelope
    } else if (response.status === 204 || mediaTypeOf(response) === MEDIA_TYPES.sse) {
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
  if (names) options.onEnvelope?.(without(parseJson(envelope, options) as Envelope, names))
}

function without(envelope: Envelope, [name, ...deeper]: string[]): Envelope {
  if (deeper.length > 0) without(envelope[name] as Envelope, deeper)
  else delete envelope[name]
  return envelope
}
