// What must stay true: two subscribers share a feed only if the route, the whole request and the
// caller's identity are the same.

import { crc32 } from 'node:zlib'
import type { FastifyRequest } from 'fastify'
import { takeWatch, without } from '../../core/query/pairs.js'
import { storeBytes } from '../../core/rows/result-store.js'
import type { WatchTerms } from '../../core/rows/row-source.js'
import type { Format } from '../formats/format.js'
import type { Items } from '../formats/serialize/items.js'
import type { SerializeOptions } from '../formats/serialize/options.js'
import type { Body } from '../formats/serialize/serialize.js'
import type { ReplySchemas, SharingRoute } from '../plugin/features.js'
import { queryPairs } from '../plugin/query-string.js'
import { lastEventId } from '../plugin/resume.js'
import { feedsOf } from './feeds.js'
import { readResult } from './poll.js'
import type { Result } from './result.js'
import { Subscriber, type Wishes } from './subscriber.js'
import { tileOf } from './tile.js'

/** In `Accept`. Without it, a reader may take every line of NDJSON for a result. */
const ASKS_FOR_STATUS = /;\s*status\s*=\s*("?)true\1\s*($|[;,])/i
/** These change no row, and so no result. */
const OF_THE_FORM = ['_format', '_download', '_csv']

interface Subscription {
  request: FastifyRequest
  route: SharingRoute
  items: Items
  terms: WatchTerms
  everyMs: number
  /** Whether one result is wanted, and then the end. */
  isPoll: boolean
}

/** The results of a watch: the present one, unless the caller has it, and then each new one. */
export async function* watchBody(
  { request, route, items, terms, everyMs, isPoll }: Subscription,
  { item: schema, variant }: ReplySchemas,
  asked: SerializeOptions,
): Body {
  const { format, signal, zone } = asked
  const tile = tileOf(request)
  const key = JSON.stringify([terms.audience, everyMs, variant, zone, ...requestFacts(request)])
  const { explain, options } = route.streams
  const poll = (stop: AbortSignal, maxRows?: number): Promise<Result> => {
    const once = { ...asked, signal: stop, maxRows, poll: { turn: crc32(key) } }
    return readResult(items, schema, once, options.maxWatchBytes).catch((error: unknown) => {
      throw explain(error)
    })
  }

  // A feed's result may be older than a REVOKE, so the database must first accept this caller's query.
  const feeds = feedsOf(route)
  if (feeds.hasResult(key)) await poll(signal, 0)

  const feed = feeds.feedFor(key, { everyMs, maxBytes: storeBytes(options), terms })
  const subscriber = new Subscriber(feed, tile?.wishes ?? wishesOf(request, format, isPoll), signal)
  const unsubscribe = feed.subscribe(poll, isPoll)
  try {
    if (tile) return yield* tile.relay(subscriber, asked, explain)
    while (!subscriber.isDone) {
      await subscriber.news()
      yield* subscriber.chunks()
    }
  } finally {
    unsubscribe()
  }
}

function wishesOf({ headers }: FastifyRequest, format: Format, isPoll: boolean): Wishes {
  const wantsStatus = (format.events && !isPoll) || ASKS_FOR_STATUS.test(headers.accept ?? '')
  return { format, isPoll, wantsStatus, seen: headers['last-event-id'] as string | undefined }
}

function requestFacts(request: FastifyRequest): unknown[] {
  const { url, headers } = request
  const [path] = url.split('?')
  const pairs = without(takeWatch(queryPairs(request)).others, OF_THE_FORM)
  return [path, pairs, headers.range, headers['range-unit'], lastEventId(request)]
}
