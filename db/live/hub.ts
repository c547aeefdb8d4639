import type { Table } from '../catalog/tables.js'
import { PoolExecutor } from '../connection/executor.js'
import type { Pool } from '../connection/pool.js'
import { Feed } from './feed.js'
import { Listener } from './listener.js'

/**
 * Wakes the feeds of all live tables, by one listening connection and by a timer. Without
 * subscribers it holds neither.
 */
export class LiveHub {
  readonly #feeds = new Map<number, Feed>()
  #listener: Listener | undefined
  #timer: NodeJS.Timeout | undefined

  constructor(
    private readonly pool: Pool,
    private readonly pollMs: number,
  ) {}

  get subscribers(): number {
    return [...this.#feeds.values()].reduce((sum, feed) => sum + feed.subscribers, 0)
  }

  /** The feed of a table. Call `leave` once. */
  join({ oid }: Table): { feed: Feed; leave(): void } {
    const feed =
      this.#feeds.get(oid) ?? new Feed(new PoolExecutor(this.pool, { readOnly: true }), oid)
    this.#feeds.set(oid, feed)
    feed.subscribers++
    this.#timer ??= setInterval(
      () => this.#wakeAll(this.#listener?.hears ? 'routine' : 'deaf'),
      this.pollMs,
    )
    return { feed, leave: () => this.#leave(oid, feed) }
  }

  /** Starts listening, unless it has. A subscriber who only polls has no need of it. */
  listen(): void {
    this.#listener ??= new Listener(this.pool.config, {
      onNotification: (table) => this.#feeds.get(table)?.wake('notified'),
      onListening: () => this.#wakeAll('deaf'),
    })
  }

  #wakeAll(reason: 'routine' | 'deaf'): void {
    for (const feed of this.#feeds.values()) feed.wake(reason)
  }

  #leave(oid: number, feed: Feed): void {
    feed.subscribers--
    if (feed.subscribers > 0) return
    feed.close()
    this.#feeds.delete(oid)
    if (this.#feeds.size > 0) return
    clearInterval(this.#timer)
    this.#timer = undefined
    this.#listener?.close()
    this.#listener = undefined
  }
}
