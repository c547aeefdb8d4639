// What must stay true: two subscribers share a feed only if the route, the whole request and the
// caller's identity are the same.

import { crc32 } from 'node:zlib'
import type { FastifyRequest } from 'fastify'
import { takeWatch, without } from '../../core/query/pairs.js'
import type { WatchTerms } from '../../core/rows/row-source.js'
import type { Items } from '../formats/serialize/items.js'
import type { SerializeOptions } from '../formats/serialize/options.js'
import type { Body } from '../formats/serialize/serialize.js'
import type { ReplySchemas, WatchedRoute } from '../plugin/features.js'
import { queryPairs } from '../plugin/query-string.js'
import { lastEventId } from '../plugin/resume.js'
import { readResult } from './poll.js'
import { ResultFeed } from './result-feed.js'
import { resultStore, storeBytes } from '../../core/rows/result-store.js'
import type { Result } from './result.js'

const NOTHING = Buffer.alloc(0)
const LARGE_BYTES = 16 * 1024
/** These change no row, and so no result. */
const OF_THE_FORM = ['_format', '_download', '_csv']

/** By route, and then by request and audience. */
const feedsByRoute = new WeakMap<object, Map<string, ResultFeed>>()

interface Subscription {
  request: FastifyRequest
  route: WatchedRoute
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
  const key = JSON.stringify([terms.audience, everyMs, variant, zone, ...requestFacts(request)])
  const { explain, options } = route.streams
  const poll = (stop: AbortSignal, maxRows?: number): Promise<Result> => {
    const once = { ...asked, signal: stop, maxRows, poll: { turn: crc32(key) } }
    return readResult(items, schema, once, options.maxWatchBytes).catch((error: unknown) => {
      throw explain(error)
    })
  }

  // A feed's result may be older than a REVOKE, so the database must first accept this caller's query.
  if (feedsByRoute.get(route)?.get(key)?.hasResult) await poll(signal, 0)

  const maxBytes = storeBytes(options)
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

  const unsubscribe = feed.subscribe(poll)
  try {
    do yield* sendNext()
    while (!isPoll)
  } finally {
    unsubscribe()
  }
}

function requestFacts(request: FastifyRequest): unknown[] {
  const { url, headers } = request
  const [path] = url.split('?')
  const pairs = without(takeWatch(queryPairs(request)).others, OF_THE_FORM)
  return [path, pairs, headers.range, headers['range-unit'], lastEventId(request)]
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
