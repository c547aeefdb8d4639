import { members } from '../../core/json/scan.js'
import { isRow } from '../formats/sse/reader.js'
import { follow, type FollowOptions, type Update } from './follow.js'
import { type NumberOptions, parseJson } from './numbers.js'
import { readEvents } from './read-events.js'
import { readRecords } from './read-records.js'
import type { ClientOptions, Connection } from './transport.js'

/**
 * The options of `client.watch()`.
 *
 * @example
 * ```ts
 * const options: WatchOptions = { everyMs: 1000, query: { select: 'count()' } }
 * ```
 */
export interface WatchOptions extends FollowOptions, NumberOptions {
  /** The minimum time between two polls, unless the path has `_watch`. Default: 5,000. */
  everyMs?: number
}

/** A watch starts with its first result, which may take its query a while. */
const SSE_FIRST_BYTE_MS = 30_000

export async function* readWatch<T>(
  client: ClientOptions,
  path: string | URL,
  options: WatchOptions,
): AsyncGenerator<T[], void, undefined> {
  // A link has its interval, and no parameter can be added to it.
  const inPath = /[?&]_watch=([\d.]+)/.exec(String(path))?.[1]
  const pollMs = inPath ? 1000 * Number(inPath) : (options.everyMs ?? 5000)
  const query = inPath ? options.query : { ...options.query, _watch: pollMs / 1000 }
  const followed = { pollMs, firstByteMs: SSE_FIRST_BYTE_MS, pushed, polled }
  let seen: string | undefined
  for await (const { texts, position } of follow(client, path, { ...options, query }, followed)) {
    // A proxy may have dropped `Last-Event-ID`.
    if (position === seen) continue
    seen = position
    yield (parseJson(texts[0], options) as { rows: T[] }).rows
  }
}

/** Of the results that have arrived while the caller was busy, only the newest counts. */
async function* pushed(connection: Connection): AsyncGenerator<Update> {
  for await (const events of readEvents(connection)) {
    const newest = events.filter(isRow).at(-1)
    if (newest) yield { texts: [newest.data as string], position: newest.id, ready: false }
  }
}

/** The answer is one line with `at`, `rows` and `id`, or none if nothing has changed. */
async function* polled(connection: Connection): AsyncGenerator<Update> {
  for await (const texts of readRecords(connection)) {
    if (texts.length === 0) continue
    const id = new Map(members(texts[0])).get('id') as string
    yield { texts, position: JSON.parse(id) as string, ready: false }
  }
}
