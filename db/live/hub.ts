import pg from 'pg'
import { PoolLink } from '../link.js'
import type { Pool } from '../pool.js'
import { Feed } from './feed.js'
import { CHANNEL } from './tracking-sql.js'

/** Wakes the feeds of all live tables, by one listening connection and by a timer. Without subscribers it holds neither. */
export class LiveHub {
  readonly #feeds = new Map<number, Feed>()
  #listener: pg.Client | undefined
  #timer: NodeJS.Timeout | undefined

  constructor(private readonly pool: Pool, private readonly pollMs: number) {}

  get subscribers(): number {
    return [...this.#feeds.values()].reduce((sum, feed) => sum + feed.subscribers, 0)
  }

  /** The feed of the table with this OID. Call `leave` once. */
  join(table: number): { feed: Feed; leave(): void } {
    const feed = this.#feeds.get(table) ?? new Feed(new PoolLink(this.pool, { readOnly: true }))
    this.#feeds.set(table, feed)
    feed.subscribers++
    // A notification is lost while the listener reconnects, and never comes through a transaction pooler.
    this.#timer ??= setInterval(() => {
      this.listen()
      for (const each of this.#feeds.values()) void each.refresh()
    }, this.pollMs)
    const leave = (): void => {
      if (--feed.subscribers === 0) this.#feeds.delete(table)
      if (this.#feeds.size > 0) return
      clearInterval(this.#timer)
      this.#timer = undefined
      this.#hangUp(this.#listener)
    }
    return { feed, leave }
  }

  /** Starts listening, unless it has. A subscriber who only polls has no need of it. */
  listen(): void {
    if (this.#listener) return
    const client = new pg.Client({ fallback_application_name: 'rowstream listener', keepAlive: true, connectionTimeoutMillis: 5000, ...this.pool.config })
    this.#listener = client
    client.on('notification', ({ payload }) => void this.#feeds.get(Number(payload))?.refresh())
    client.on('error', () => this.#hangUp(client))
    client.connect().then(() => client.query(`listen ${CHANNEL}`)).then(() => {
      for (const feed of this.#feeds.values()) void feed.refresh()
    }, () => this.#hangUp(client))
  }

  #hangUp(client: pg.Client | undefined): void {
    if (this.#listener === client) this.#listener = undefined
    client?.end().catch(() => {})
  }
}
