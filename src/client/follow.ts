// Follows a stream without an end by SSE, and by polling while something on the way breaks SSE.
// Both go on from the same position, so a change between them loses and repeats nothing.
import { connectionLost, isRetryable, type StreamError } from './errors.js'
import { MEDIA_TYPES } from './formats.js'
import { askForEndMarker } from './marked-body.js'
import type { OutgoingRequest } from './mutators.js'
import { sleep } from './retry.js'
import { type Report, Statuses, type WatchStatus } from './statuses.js'
import { type ClientOptions, type Connection, type RequestOptions, Transport } from './transport.js'

export interface FollowOptions extends RequestOptions {
  /** Consecutive SSE failures after which polling takes over. Default: 3. */
  fallbackAfter?: number
  /** How long to poll before SSE gets another try. Default: 30,000. */
  sseRetryMs?: number
  /** Called with the first transport that works, and on each switch between the two. */
  onTransport?(transport: 'sse' | 'polling'): void
  /** Called when the rows are confirmed, and when they fall behind. */
  onStatus?(status: WatchStatus): void
}

/** JSON texts, or the news of having caught up, and the position after that. Or only a report. */
export interface Update {
  texts: string[]
  position?: string | undefined
  ready?: boolean
  /** Of one watch among several. */
  name?: string | undefined
  /** It holds once the caller has had the texts. */
  report?: Report | false
}

/** What sets one kind of stream apart from another. */
export interface Followed {
  pollMs: number
  /** How long SSE may take to start, before a proxy is taken to be holding it back. */
  firstByteMs: number
  /** Where to start, if not at the beginning. */
  position?: string | undefined
  /** Those of its watches, if it carries several. */
  names?: string[]
  /** Changes the URL of a request that has no position yet. */
  atStart?(url: URL): void
  pushed(connection: Connection): AsyncIterable<Update>
  /** Absent if it cannot be polled. */
  polled?(connection: Connection): AsyncIterable<Update>
}

/** A proxy that dislikes event streams may refuse them with any status, or with a page. */
const PROXY_REFUSALS = ['HTTP_ERROR', 'BAD_RESPONSE']

/** These end a stream, but as the status of a response they are retried. */
const PASSING_CODES = ['STATEMENT_TIMEOUT', 'TOO_MANY_STREAMS']

const mayPass = (error: unknown): error is StreamError =>
  isRetryable(error) || PASSING_CODES.includes((error as StreamError)?.code)

export async function* follow(
  client: ClientOptions,
  path: string | URL,
  options: FollowOptions,
  followed: Followed,
): AsyncGenerator<Update, void, undefined> {
  const { fallbackAfter = 3, sseRetryMs = 30_000, signal } = options
  const { names = [undefined], pollMs, pushed, polled } = followed
  const transport = new Transport(client, path, options)
  const { backoff } = transport
  const firstByteMs =
    options.retry?.firstByteMs ?? client.retry?.firstByteMs ?? followed.firstByteMs
  const statuses = new Statuses(options)
  let { position } = followed
  let sseFailures = 0
  let pollUntil = 0
  let polling: Followed['polled']
  let announced: 'sse' | 'polling' | undefined

  const aim = ({ url, headers }: OutgoingRequest): void => {
    headers.set('accept', polling ? `${MEDIA_TYPES.ndjson};status=true` : MEDIA_TYPES.sse)
    if (polling) askForEndMarker(headers)
    // A watch may have a filter on a column of that name.
    const asksForPoll = url.searchParams.getAll('_poll').includes('true')
    if (polling && !asksForPoll) url.searchParams.append('_poll', 'true')
    if (position) headers.set('last-event-id', position)
    else followed.atStart?.(url)
  }

  try {
    for (;;) {
      polling = Date.now() < pollUntil ? polled : undefined
      const way = polling ? 'polling' : 'sse'
      const updates = transport.read(aim, polling ?? pushed, polling ? undefined : firstByteMs)
      try {
        for await (const update of updates) {
          if (update.position === undefined && !update.report) continue
          if (announced !== way) options.onTransport?.(way)
          announced = way
          backoff.failures = 0
          // A connection that never gets past its opening is no better than a poll.
          if (!polling && !update.ready) sseFailures = 0
          position = update.position ?? position
          if (update.position !== undefined) yield update
          signal?.throwIfAborted()
          if (update.report) statuses.take(update.report, polling ? pollMs : 0)
        }
        if (!polling) throw connectionLost()
        backoff.failures = 0
        await sleep(pollMs, signal)
      } catch (error) {
        if (mayPass(error)) {
          for (const name of names) statuses.take({ name, behind: true, error })
          if (!polling && ++sseFailures >= fallbackAfter) pollUntil = Date.now() + sseRetryMs
        } else if (!polling && polled && PROXY_REFUSALS.includes((error as StreamError).code)) {
          sseFailures++
          pollUntil = Date.now() + sseRetryMs
          // After a refusal, polling starts at once.
          continue
        }
        await backoff.after(error, 0, mayPass)
      }
    }
  } finally {
    statuses.close()
  }
}
