// A snapshot lasts as long as the transaction that exported it. That has a connection of its own,
// outside the pool, and ends only by the end of that connection. So even behind a pooler its backend
// never serves anyone else, and another instance can safely terminate it.

import pg from 'pg'
import { RowstreamError } from '../../core/errors.js'
import {
  explainDatabaseError,
  isDatabaseError,
  unavailable,
} from '../connection/database-errors.js'
import { setLocal } from '../connection/local-settings.js'
import { newSnapshotId, type SnapshotId } from './snapshot-id.js'

/** Some load balancers drop a connection after four minutes of silence. */
const KEEP_ALIVE_MS = 30_000
/** How long a connection may take to close in good order. */
const CLOSE_MS = 1000

/**
 * The snapshot's life takes the place of the database's limits on transactions. So the database
 * also ends it by itself, should this process hang or lose its network.
 */
const begin = (lifeMs: number): string => `
  begin isolation level repeatable read read only;
  set local idle_in_transaction_session_timeout = ${lifeMs};
  select ${setLocal('transaction_timeout', "'0'")}
  where pg_catalog.current_setting('transaction_timeout', true) is not null`
const EXPORT = 'select pg_catalog.pg_export_snapshot() as name'
const SET_TAG = `select ${setLocal('application_name', '$1')}`

/** The connection that holds one snapshot. */
export class Holder {
  /** Resolves when the connection has closed, for whatever reason. */
  readonly ended: Promise<void>
  readonly #client: pg.Client
  /** Set once there is a snapshot. */
  id: SnapshotId | undefined

  constructor(config: pg.PoolConfig) {
    this.#client = new pg.Client({
      fallback_application_name: 'rowstream snapshot',
      keepAlive: true,
      keepAliveInitialDelayMillis: KEEP_ALIVE_MS,
      ...config,
    })
    // Each failure also fails a statement or ends the connection.
    this.#client.on('error', () => {})
    this.ended = new Promise((resolve) => this.#client.once('end', resolve))
  }

  /** Takes the snapshot. Behind a pooler, that waits for a backend: for at most `waitMs`. */
  async take(lifeMs: number, waitMs: number): Promise<{ id: SnapshotId; expiresAt: Date }> {
    let timedOut = false
    const impatience = setTimeout(() => {
      timedOut = true
      this.destroy()
    }, waitMs)
    try {
      const id = await this.#export(lifeMs)
      this.id = id
      const expiry = setTimeout(() => void this.end(), lifeMs)
      void this.ended.then(() => clearTimeout(expiry))
      return { id, expiresAt: new Date(Date.now() + lifeMs) }
    } catch (error) {
      this.destroy()
      if (!timedOut) throw isDatabaseError(error) ? explainDatabaseError(error) : unavailable(error)
      const message = `The database gave no connection for a snapshot within ${waitMs} ms.`
      throw new RowstreamError('DATABASE_BUSY', message)
    } finally {
      clearTimeout(impatience)
    }
  }

  async end(): Promise<void> {
    // `pg` never settles a login that is ended in good order.
    if (!this.id) return this.destroy()
    const impatience = setTimeout(() => this.destroy(), CLOSE_MS)
    await this.#client.end()
    clearTimeout(impatience)
  }

  /** Closes the connection without a word to the database. */
  destroy(): void {
    this.#client.connection.stream.destroy()
  }

  async #export(lifeMs: number): Promise<SnapshotId> {
    const client = this.#client
    await client.connect()
    await client.query(begin(lifeMs))
    const { rows } = await client.query<{ name: string }>(EXPORT)
    const id = newSnapshotId(rows[0].name)
    await client.query(SET_TAG, [id.tag])
    return id
  }
}
