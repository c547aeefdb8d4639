// The feeds of one route, by key. A poll (`_poll=true`) leaves its feed at once, so that feed's last
// result is kept until it is as old as the interval, and the next feed with its key starts from it.

import { LRUCache } from 'lru-cache'
import { resultStore } from '../../core/rows/result-store.js'
import { type FeedOptions, ResultFeed } from './result-feed.js'
import type { Result } from './result.js'

/** The store counts only rows. This bounds what else is remembered of a route's kept results. */
const KEPT_KEYS_BYTES = 8 * 1024 * 1024
const ENTRY_BYTES = 1024

type Wanted = Pick<FeedOptions, 'everyMs' | 'maxBytes' | 'terms'>

class Feeds {
  readonly #running = new Map<string, ResultFeed>()
  readonly #kept = new LRUCache<string, Result>({
    maxSize: KEPT_KEYS_BYTES,
    sizeCalculation: (_result, key) => ENTRY_BYTES + key.length,
    // Each entry has a time of its own.
    ttl: 1,
    ttlAutopurge: true,
    // One that is deleted has gone to a feed.
    dispose: (result, _key, reason) => reason !== 'delete' && resultStore.release(result),
  })

  /** Whether a new subscriber could get a result that another's query has read. */
  hasResult(key: string): boolean {
    return this.#running.get(key)?.newest !== undefined || this.#kept.has(key)
  }

  /** It is to be subscribed to at once. */
  feedFor(key: string, wanted: Wanted): ResultFeed {
    if (wanted.terms.audience === undefined) {
      const onLeft = (result: Result): void => resultStore.release(result)
      return new ResultFeed({ ...wanted, onEnd: () => {}, onLeft })
    }
    const feed =
      this.#running.get(key) ??
      new ResultFeed({
        ...wanted,
        first: this.#takeKept(key),
        onEnd: () => this.#running.delete(key),
        onLeft: (result, wasPolled) => this.#keep(key, result, wasPolled ? wanted.everyMs : 0),
      })
    this.#running.set(key, feed)
    return feed
  }

  #takeKept(key: string): Result | undefined {
    const result = this.#kept.get(key)
    this.#kept.delete(key)
    return result && resultStore.has(result) ? result : undefined
  }

  #keep(key: string, result: Result, maxAgeMs: number): void {
    const ttl = Math.floor(maxAgeMs - result.ageMs)
    if (ttl > 0) this.#kept.set(key, result, { ttl })
    else resultStore.release(result)
  }
}

const feedsByRoute = new WeakMap<object, Feeds>()

export function feedsOf(route: object): Feeds {
  const feeds = feedsByRoute.get(route) ?? new Feeds()
  feedsByRoute.set(route, feeds)
  return feeds
}
