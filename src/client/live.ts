// Follows a live route by SSE, and by polling while something on the way breaks SSE. Both go on
// from the same position, so a change between them loses and repeats nothing.
import { members } from '../../core/json/scan.js'
import { ndjsonReader } from '../formats/ndjson/reader.js'
import { type EventFields, eventStreamReader, READY } from '../formats/sse/reader.js'
import { connectionLost, isRetryable } from './errors.js'
import { type NumberOptions, parseRecords } from './numbers.js'
import { isRow, readEvents } from './read-events.js'
import { readRecords } from './read-records.js'
import { sleep } from './retry.js'
import { type ClientOptions, type Connection, type RequestOptions, Transport } from './transport.js'

export interface LiveOptions extends RequestOptions, NumberOptions {
  /** `now` skips the rows that are there already. Default: `start`. */
  from?: 'start' | 'now'
  /** Failures of SSE in a row after which polling takes over. Default: 3. */
  fallbackAfter?: number
  /** The pause between polls. Default: 1,000. */
  pollMs?: number
  /** How long to poll before SSE gets another try. Default: 30,000. */
  sseRetryMs?: number
  /** Called once, when the rows that were there have all been handed over. */
  onReady?(): void
  /** Called when rows start to come by another way. */
  onTransport?(transport: 'sse' | 'polling'): void
}

/** Rows, or the news of having caught up, and the position after that. */
interface Update {
  texts: string[]
  position: string | undefined
  ready: boolean
}

/** A live stream answers at once, so a long wait means that a proxy is holding it back. */
const SSE_FIRST_BYTE_MS = 10_000
/** A proxy that dislikes event streams may refuse them with any status, or with a page. */
const PROXY_REFUSALS = ['HTTP_ERROR', 'BAD_RESPONSE']

export async function* readLive<T>(
  client: ClientOptions,
  path: string | URL,
  options: LiveOptions,
): AsyncGenerator<T[], void, undefined> {
  const { from = 'start', fallbackAfter = 3, pollMs = 1000, sseRetryMs = 30_000, signal } = options
  const transport = new Transport(client, path, options)
  const { backoff } = transport
  const firstByteMs = options.retry?.firstByteMs ?? client.retry?.firstByteMs ?? SSE_FIRST_BYTE_MS
  let { onReady } = options
  let position: string | undefined
  let sseFailures = 0
  let pollUntil = 0
  let announced: 'sse' | 'polling' | undefined

  for (;;) {
    const polling = Date.now() < pollUntil
    let connection: Connection | undefined
    try {
      connection = await transport.open(
        ({ url, headers }) => {
          headers.set('accept', (polling ? ndjsonReader : eventStreamReader).mediaTypes[0])
          if (polling) url.searchParams.set('_poll', 'true')
          if (position) headers.set('last-event-id', position)
          else if (from === 'now') url.searchParams.set('_from', from)
        },
        polling ? undefined : firstByteMs,
      )
      for await (const update of polling ? polled(connection) : pushed(connection)) {
        if (update.position === undefined) continue
        const way = polling ? 'polling' : 'sse'
        if (announced !== way) options.onTransport?.(way)
        announced = way
        backoff.failures = 0
        // A connection that never gets past its opening is no better than a poll.
        if (!polling && !update.ready) sseFailures = 0
        position = update.position
        if (update.texts.length > 0) yield parseRecords(update.texts, options) as T[]
        signal?.throwIfAborted()
        if (update.ready) {
          onReady?.()
          onReady = undefined
        }
      }
      if (!polling) throw connectionLost()
      await sleep(pollMs, signal)
    } catch (error) {
      connection?.close()
      const retryable = isRetryable(error)
      if (!polling && retryable) sseFailures++
      const sseKeepsFailing = !polling && retryable && sseFailures >= fallbackAfter
      const sseRefused =
        !polling && !retryable && PROXY_REFUSALS.includes((error as { code: string }).code)
      if (sseRefused) sseFailures++
      if (sseKeepsFailing || sseRefused) pollUntil = Date.now() + sseRetryMs
      // After a refusal, polling starts at once.
      if (!sseRefused) await backoff.after(error)
    } finally {
      connection?.close()
    }
  }
}

async function* pushed(connection: Connection): AsyncGenerator<Update> {
  for await (const events of readEvents(connection)) {
    const caughtUp = events.findIndex(({ event }) => event === READY) + 1
    yield updateOf(events.slice(0, caughtUp), true)
    yield updateOf(events.slice(caughtUp), false)
  }
}

function updateOf(events: EventFields[], ready: boolean): Update {
  // A block without an id, such as a proxy's `retry:`, leaves the position as it was.
  const position = events.filter(({ id }) => id !== undefined).at(-1)?.id
  return { texts: events.filter(isRow).map(({ data }) => data as string), position, ready }
}

/** Each line is `{"row":…,"position":…}`, and the last has only a position. */
async function* polled(connection: Connection): AsyncGenerator<Update> {
  for await (const records of readRecords(connection)) {
    const lines = records.map((record) => new Map(members(record)))
    yield {
      texts: lines.flatMap((line) => line.get('row') ?? []),
      position: lines.at(-1)?.get('position'),
      ready: lines.at(-1)?.has('row') === false,
    }
  }
}
