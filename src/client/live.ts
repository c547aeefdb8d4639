import { members } from '../../core/json/scan.js'
import { type EventFields, isRow, READY } from '../formats/sse/reader.js'
import { follow, type FollowOptions, type Update } from './follow.js'
import { type NumberOptions, parseRecords } from './numbers.js'
import { readEvents } from './read-events.js'
import { readRecords } from './read-records.js'
import { confirmed } from './statuses.js'
import type { ClientOptions, Connection } from './transport.js'

/**
 * The options of `client.live()`.
 *
 * @example
 * ```ts
 * const options: LiveOptions = { from: 'start', onReady: () => console.log('Caught up') }
 * ```
 */
export interface LiveOptions extends FollowOptions, NumberOptions {
  /** `now` skips the existing rows. Default: `start`. */
  from?: 'start' | 'now'
  /** A position that `onPosition` gave, to start after. If there is one, `from` is ignored. */
  position?: string | null | undefined
  /**
   * Called with a position to save, once the loop has finished with every row before it. Reading
   * waits for a promise that it returns.
   */
  onPosition?(position: string): unknown
  /** The pause between polls. Default: 1,000. */
  pollMs?: number
  /** Called once, when the existing rows have all been yielded. */
  onReady?(): void
}

/** A live stream answers at once. */
const SSE_FIRST_BYTE_MS = 10_000

export async function* readLive<T>(
  client: ClientOptions,
  path: string | URL,
  options: LiveOptions,
  parse = parseRecords,
): AsyncGenerator<T[], void, undefined> {
  const { from = 'start', pollMs = 1000, signal } = options
  let { onReady } = options
  let told = options.position ?? undefined
  const atStart = (url: URL): void => {
    if (from === 'now') url.searchParams.set('_from', from)
  }
  const followed = {
    position: told,
    pollMs,
    firstByteMs: SSE_FIRST_BYTE_MS,
    atStart,
    pushed,
    polled,
  }
  for await (const { texts, position, ready } of follow(client, path, options, followed)) {
    if (texts.length > 0) yield parse(texts, options) as T[]
    signal?.throwIfAborted()
    // The caller has asked for the row after these, so it has finished with them.
    if (position !== told) await options.onPosition?.(position as string)
    told = position
    if (ready) {
      onReady?.()
      onReady = undefined
    }
  }
}

async function* pushed(connection: Connection): AsyncGenerator<Update> {
  let isCurrent = false
  for await (const events of readEvents(connection)) {
    const caughtUp = events.findIndex(({ event }) => event === READY) + 1
    isCurrent ||= caughtUp > 0
    yield updateOf(events.slice(0, caughtUp), true, isCurrent)
    yield updateOf(events.slice(caughtUp), false, isCurrent)
  }
}

function updateOf(events: EventFields[], ready: boolean, isCurrent: boolean): Update {
  // A block without an id, such as a proxy's `retry:`, leaves the position as it was.
  const position = events.filter(({ id }) => id !== undefined).at(-1)?.id
  const texts = events.filter(isRow).map(({ data }) => data as string)
  return { texts, position, ready, report: isCurrent && position !== undefined && confirmed() }
}

/** Each line is `{"row":…,"position":…}`, and the last has only a position. */
async function* polled(connection: Connection): AsyncGenerator<Update> {
  for await (const records of readRecords(connection)) {
    const lines = records.map((record) => new Map(members(record)))
    const ready = lines.at(-1)?.has('row') === false
    yield {
      texts: lines.flatMap((line) => line.get('row') ?? []),
      position: lines.at(-1)?.get('position'),
      ready,
      // The next poll is due as soon as the pause is over.
      report: ready && confirmed({ nextInMs: 0 }),
    }
  }
}
