// What must stay true: two subscribers share a feed only if the route, the whole request and the
// caller's identity are the same.

import { crc32 } from 'node:zlib'
import { takeWatch, without } from '../../core/query/pairs.js'
import type { WatchTerms } from '../../core/rows/row-source.js'
import type { OpenStreams } from '../plugin/open-streams.js'
import { queryPairs } from '../plugin/request/query-string.js'
import { lastEventId } from '../plugin/request/resume.js'
import { refuseSnapshot } from '../plugin/request/snapshot.js'
import { type Body, withZone } from '../plugin/response/frame.js'
import type { Delivery } from '../plugin/response/open-rows.js'
import type { ReplySerializers } from '../schema/route-serializers.js'
import type { AskedWatch } from './asked-watch.js'
import { readResult } from './look.js'
import { ResultFeed } from './result-feed.js'
import { resultStore } from './result-store.js'
import type { Result } from './result.js'

const NOTHING = Buffer.alloc(0)
const LARGE_BYTES = 16 * 1024
/** These change no row, and so no result. */
const OF_THE_FORM = ['_format', '_download', '_csv']

/** By route, and then by request and audience. */
const feedsByRoute = new WeakMap<object, Map<string, ResultFeed>>()

/** The results of a watch: the present one, unless the caller has it, and then each new one. */
export async function* frameWatch(
  { items, source, everyMs, isPoll }: AskedWatch,
  { item: serializer, variant }: ReplySerializers,
  asked: Delivery,
  route: { streams: OpenStreams },
): Body {
  const { request, format, signal } = asked
  if (!source.heedsSnapshot) refuseSnapshot(request, source.ignored ?? [])
  const delivery = withZone(asked, [source])
  const terms = await source.watchTerms()
  const key = JSON.stringify([terms.audience, everyMs, variant, ...requestFacts(delivery)])
  const { explain, options } = route.streams
  const look = (stop: AbortSignal, maxRows?: number): Promise<Result> => {
    const once = { ...delivery, signal: stop, maxRows, look: { turn: crc32(key) } }
    return readResult(items, serializer, once, options.maxWatchBytes).catch((error: unknown) => {
      throw explain(error)
    })
  }

  // A feed's result may be older than a REVOKE, so the database must first accept this caller's query.
  if (feedsByRoute.get(route)?.get(key)?.hasResult) await look(signal, 0)

  // The largest result must fit, also in a second format.
  const maxBytes = Math.max(options.maxWatchTotalBytes, 3 * options.maxWatchBytes)
  const feed = feedFor(
    route,
    key,
    terms,
    (onEnd) => new ResultFeed(everyMs, maxBytes, terms, onEnd),
  )
  let seen: string | undefined
  /** A generator of its own, so that nothing refers to the bytes while the watch waits. */
  async function* sendNext(): Body {
    const { result, bytes } = await feed.after(seen, format, signal)
    const isKnown = seen === undefined && result.id === request.headers['last-event-id']
    seen = result.id
    try {
      if (!isKnown) yield { bytes, rows: result.rows, last: isPoll }
      else if (isPoll) yield { bytes: NOTHING, rows: 0, last: true }
      // Something must be sent for the response to open. And those who pass a chunk on refer to it
      // until they get another, which would keep a large result alive outside the store.
      if (!isPoll && (isKnown || result.size > LARGE_BYTES)) {
        yield { bytes: Buffer.from(format.heartbeat as string), rows: 0, last: false }
      }
    } finally {
      resultStore.giveBack(result)
    }
  }

  const unsubscribe = feed.subscribe(look)
  try {
    do yield* sendNext()
    while (!isPoll)
  } finally {
    unsubscribe()
  }
}

function requestFacts({ request, zone }: Delivery): unknown[] {
  const { url, headers } = request
  const [path] = url.split('?')
  const pairs = without(takeWatch(queryPairs(request)).others, OF_THE_FORM)
  return [path, pairs, zone, headers.range, headers['range-unit'], lastEventId(request)]
}

function feedFor(
  route: object,
  key: string,
  { audience }: WatchTerms,
  create: (onEnd: () => void) => ResultFeed,
): ResultFeed {
  if (audience === undefined) return create(() => {})
  const feeds = feedsByRoute.get(route) ?? new Map<string, ResultFeed>()
  feedsByRoute.set(route, feeds)
  const feed = feeds.get(key) ?? create(() => feeds.delete(key))
  feeds.set(key, feed)
  return feed
}
