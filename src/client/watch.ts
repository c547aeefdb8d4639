import { members } from '../../core/json/scan.js'
import { isRow, WATCH_ERROR, WATCH_STATUS } from '../formats/sse/reader.js'
import { errorOfResponse, type StreamError } from './errors.js'
import { follow, type FollowOptions, type Update } from './follow.js'
import { type NumberOptions, parseJson } from './numbers.js'
import { readEvents } from './read-events.js'
import { readRecords } from './read-records.js'
import { confirmed, type WatchStatus } from './statuses.js'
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

/**
 * The options of `client.watchAll()`.
 *
 * @example
 * ```ts
 * const options: WatchAllOptions = {
 *   retry: { attempts: Infinity },
 *   onStatus: ({ name, behind, error }) => console.log(name, behind, error?.message),
 * }
 * ```
 */
export interface WatchAllOptions extends Pick<
  WatchOptions,
  'everyMs' | 'headers' | 'signal' | 'retry' | 'onRetry' | 'numbers'
> {
  /** Called when the rows of one watch are confirmed, when they fall behind, and when it fails. */
  onStatus?(status: WatchStatus & { name: string }): void
}

/** The result of one watch among several. */
export interface NamedRows<T> {
  name: string
  rows: T[]
}

const DEFAULT_EVERY_MS = 5000
/** A watch starts with its first result, which may take its query a while. */
const SSE_FIRST_BYTE_MS = 30_000

export async function* readWatch<T>(
  client: ClientOptions,
  path: string | URL,
  options: WatchOptions,
  parse = parseJson,
): AsyncGenerator<T[], void, undefined> {
  for await (const { rows } of results<T>(client, path, options, parse)) yield rows
}

export function readWatches<T>(
  client: ClientOptions,
  paths: Readonly<Record<string, string>>,
  options: WatchOptions,
): AsyncGenerator<NamedRows<T>, void, undefined> {
  return results(client, '/watch', options, parseJson, paths, Object.keys(paths))
}

async function* results<T>(
  client: ClientOptions,
  path: string | URL,
  options: WatchOptions,
  parse: typeof parseJson,
  paths?: Readonly<Record<string, string>>,
  names?: string[],
): AsyncGenerator<NamedRows<T>, void, undefined> {
  // A link has its interval, and no parameter can be added to it.
  const inPath = /[?&]_watch=([\d.]+)/.exec(String(path))?.[1]
  const pollMs = inPath ? 1000 * Number(inPath) : (options.everyMs ?? DEFAULT_EVERY_MS)
  if (!inPath) options.query = { ...options.query, _watch: pollMs / 1000, ...paths }
  const followed = {
    names,
    pollMs,
    firstByteMs: SSE_FIRST_BYTE_MS,
    pushed: (connection: Connection) => pushed(connection, options, names),
    polled: names ? undefined : polled,
  }
  const seen = new Map<string | undefined, string | undefined>()
  for await (const { name, texts, position } of follow(client, path, options, followed)) {
    // A proxy may have dropped `Last-Event-ID`, and it stands for only one watch.
    if (position === seen.get(name)) continue
    seen.set(name, position)
    yield { name: name as string, rows: (parse(texts[0], options) as { rows: T[] }).rows }
  }
}

async function* pushed(
  connection: Connection,
  options: WatchOptions,
  names: string[] | undefined,
): AsyncGenerator<Update> {
  let failure: StreamError | undefined
  for await (const events of readEvents(connection)) {
    const updates = new Map<string, Update>()
    /** Of the results and reports that arrived while the caller was busy, only the newest count. */
    const add = (key: string, update: Update): void => {
      updates.delete(key)
      updates.set(key, update)
    }
    for (const event of events) {
      const { event: name, data = '', id } = event
      const isResult = names?.includes(name as string) ?? isRow(event)
      if (isResult) add(`rows ${name}`, { name: names && name, texts: [data], position: id })
      if (name === WATCH_STATUS) {
        const report = confirmed(JSON.parse(data))
        add(`status ${report.name}`, { texts: [], report })
      }
      if (name === WATCH_ERROR) {
        const failed = JSON.parse(data) as { name: string; statusCode: number; retrying: boolean }
        failure = errorOfResponse(failed.statusCode, data)
        // Nobody else would be told.
        if (!options.onStatus && !failed.retrying) {
          failure.message = `${failed.name}: ${failure.message}`
          throw failure
        }
        const report = { name: failed.name, behind: true, error: failure }
        add(`error ${failed.name}`, { texts: [], report })
      }
    }
    yield* updates.values()
  }
  // The stream ends when its last watch has failed.
  if (failure) throw failure
}

/** The answer is a line with `at`, `rows` and `id`, unless nothing has changed, and a status. */
async function* polled(connection: Connection): AsyncGenerator<Update> {
  for await (const texts of readRecords(connection)) {
    for (const text of texts) {
      const fields = new Map(members(text))
      const status = fields.get('status')
      yield status
        ? { texts: [], report: confirmed(JSON.parse(status)) }
        : { texts: [text], position: JSON.parse(fields.get('id') as string) as string }
    }
  }
}
