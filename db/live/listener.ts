import { setTimeout as sleep } from 'node:timers/promises'
import pg from 'pg'
import { announcedPid } from '../connection/backend.js'
import { CHANNEL } from './tracking-sql.js'

const PING_MS = 2000
/** A ping that takes longer than this casts doubt on the connection. */
const DOUBT_MS = 1000
/** One that takes longer than this ends it. */
const SILENCE_MS = 5000
const RECONNECT_MS = 1000

interface ListenerEvents {
  onNotification(table: number): void
  /** Notifications from before this call may have been lost. */
  onListening(): void
}

/**
 * Keeps one connection listening until it is closed, and replaces one that breaks or goes silent.
 */
export class Listener {
  readonly #closing = new AbortController()
  #answeredAt = -Infinity

  constructor(
    private readonly config: pg.ClientConfig,
    private readonly events: ListenerEvents,
  ) {
    void this.#keepListening()
  }

  /** Whether notifications can be counted on at the moment. */
  get hears(): boolean {
    return performance.now() - this.#answeredAt < PING_MS + DOUBT_MS
  }

  close(): void {
    this.#closing.abort()
  }

  async #keepListening(): Promise<void> {
    const { signal } = this.#closing
    while (!signal.aborted) {
      try {
        return await this.#listen()
      } catch {
        // The hub's timer stands in meanwhile, and the feeds report a database that stays away.
        await sleep(RECONNECT_MS, undefined, { signal }).catch(() => {})
      }
    }
  }

  /** Returns at once behind a pooler, and otherwise throws when the connection is over. */
  async #listen(): Promise<void> {
    const client = new pg.Client({
      fallback_application_name: 'rowstream listener',
      keepAlive: true,
      connectionTimeoutMillis: SILENCE_MS,
      ...this.config,
      query_timeout: SILENCE_MS,
    })
    const over = new AbortController()
    const hangUp = (): void => {
      over.abort()
      client.end().catch(() => {})
    }
    client.on('error', hangUp)
    client.on('notification', ({ payload }) => this.events.onNotification(Number(payload)))
    this.#closing.signal.addEventListener('abort', hangUp)
    try {
      await client.connect()
      if (await isBehindPooler(client)) return
      await this.#ping(client)
      this.events.onListening()
      for (;;) {
        await sleep(PING_MS, undefined, { signal: over.signal })
        await this.#ping(client)
      }
    } finally {
      this.#answeredAt = -Infinity
      this.#closing.signal.removeEventListener('abort', hangUp)
      hangUp()
    }
  }

  /** To listen again changes nothing, so one statement both starts and tests the connection. */
  async #ping(client: pg.Client): Promise<void> {
    await client.query(`listen ${CHANNEL}`)
    this.#answeredAt = performance.now()
  }
}

/** A pooler would hand the listening backend, and its notifications, to other clients. */
async function isBehindPooler(client: pg.Client): Promise<boolean> {
  const { rows } = await client.query<{ pid: number }>('select pg_catalog.pg_backend_pid() as pid')
  return rows[0].pid !== announcedPid(client)
}
