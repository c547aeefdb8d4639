import type net from 'node:net'
import pg from 'pg'
import { SERVER_ID } from './backend.js'
import { queryRow } from './query-row.js'

export interface BackendActivity {
  pid: number
  name: string
  /** Whether it waits to read from its client, or to write to it. */
  waitsForClient: boolean
}

/**
 * What a new connection found. A `refused` one, as at a role's connection limit, says nothing about
 * the old ones.
 */
export type Activity =
  | { outcome: 'seen'; server: string; standby: boolean; backends: BackendActivity[] }
  | { outcome: 'refused'; error: unknown }
  | { outcome: 'unanswered'; accepted: boolean }

const ANSWER_MS = 4000

const ACTIVITY = `
  select json_build_object(
    'outcome', 'seen',
    'server', ${SERVER_ID},
    'standby', pg_catalog.pg_is_in_recovery(),
    'backends', array(
      select json_build_object(
        'pid', pid,
        'name', coalesce(application_name, ''),
        'waitsForClient', coalesce(wait_event in ('ClientRead', 'ClientWrite'), false))
      from pg_catalog.pg_stat_activity where datname = current_database())
  )::text as json`

/**
 * Asks what the database's backends are doing, over a connection that needs no place in the pool.
 */
export async function readActivity(config: pg.PoolConfig): Promise<Activity> {
  const client = new pg.Client({
    fallback_application_name: 'rowstream probe',
    ...config,
    connectionTimeoutMillis: 0,
  })
  client.on('error', () => {})
  let unanswered: Activity | undefined
  const timer = setTimeout(() => {
    const socket = client.connection.stream as net.Socket
    unanswered = { outcome: 'unanswered', accepted: !socket.connecting }
    socket.destroy()
  }, ANSWER_MS)
  try {
    await client.connect()
    const { json } = await queryRow<{ json: string }>(client, ACTIVITY)
    await client.end()
    return JSON.parse(json) as Activity
  } catch (error) {
    client.connection.stream.destroy()
    return unanswered ?? { outcome: 'refused', error }
  } finally {
    clearTimeout(timer)
  }
}
