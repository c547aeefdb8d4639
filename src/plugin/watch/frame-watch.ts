// What must stay true: two subscribers share a feed only if the route, the whole request and the
// caller's identity are the same.

import { crc32 } from 'node:zlib'
import { takeWatch, without } from '../../../core/query/pairs.js'
import type { WatchTerms } from '../../../core/rows/row-source.js'
import type { OpenStreams } from '../open-streams.js'
import { queryPairs } from '../request/query-string.js'
import { lastEventId } from '../request/resume.js'
import { refuseSnapshot } from '../request/snapshot.js'
import { type Body, withZone } from '../response/frame.js'
import type { Delivery } from '../response/open-rows.js'
import type { ReplySerializers } from '../schema/route-serializers.js'
import type { AskedWatch } from './asked-watch.js'
import { readResult } from './look.js'
import { type Look, ResultFeed } from './result-feed.js'

const NOTHING = Buffer.alloc(0)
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
  const look: Look = (stop) => {
    const once = { ...delivery, signal: stop, look: { turn: crc32(key) } }
    return readResult(items, serializer, once, options.maxWatchBytes).catch((error: unknown) => {
      throw explain(error)
    })
  }

  const feed = feedFor(route, key, everyMs, terms)
  const unsubscribe = feed.subscribe(look)
  try {
    let result = await feed.after(undefined, signal)
    const isNews = result.id !== request.headers['last-event-id']
    if (isNews) yield { bytes: result.in(format), rows: result.rows, last: isPoll }
    else if (isPoll) yield { bytes: NOTHING, rows: 0, last: true }
    // Something must be sent for the response to open.
    else yield { bytes: Buffer.from(format.heartbeat as string), rows: 0, last: false }
    while (!isPoll) {
      result = await feed.after(result.id, signal)
      yield { bytes: result.in(format), rows: result.rows, last: false }
    }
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

function feedFor(route: object, key: string, everyMs: number, terms: WatchTerms): ResultFeed {
  if (terms.audience === undefined) return new ResultFeed(everyMs, terms, () => {})
  const feeds = feedsByRoute.get(route) ?? new Map<string, ResultFeed>()
  feedsByRoute.set(route, feeds)
  const feed = feeds.get(key) ?? new ResultFeed(everyMs, terms, () => feeds.delete(key))
  feeds.set(key, feed)
  return feed
}
