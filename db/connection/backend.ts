import { randomBytes } from 'node:crypto'
import type pg from 'pg'
import { queryRow } from './query-row.js'

/** What is at the far end of a connection. */
export interface Backend {
  /** Tells one running server from another. */
  server: string
  /** Absent behind a pooler, where each transaction may get another backend. */
  pid?: number
  /**
   * Behind a pooler, a transaction that ends its `application_name` with this can be found by it.
   */
  tag: string
  /** Whether its `application_name` is Rowstream's to add to. Another may have to stay as it is. */
  hasOwnName: boolean
  /** Whether the database keeps text as bytes of no known encoding. */
  sqlAscii: boolean
  /** Whether its errors say which value failed to bind, as they do from PostgreSQL 14 on. */
  namesRefusedValues: boolean
}

export const SERVER_ID =
  'extract(epoch from pg_catalog.pg_postmaster_start_time())::float8::numeric(14, 3)::text'

const IDENTIFY = `
  select pg_catalog.pg_backend_pid()::text as pid,
    ${SERVER_ID} as server,
    pg_catalog.current_setting('server_version_num') as version,
    pg_catalog.current_setting('server_encoding') as encoding,
    pg_catalog.current_setting('application_name') as name`

/** The process id that a client was told as it logged in. A pooler makes one up. */
export function announcedPid(client: pg.ClientBase): number {
  return (client as unknown as { processID: number }).processID
}

export async function identifyBackend(client: pg.PoolClient): Promise<Backend> {
  const row = await queryRow<Record<'pid' | 'server' | 'version' | 'encoding' | 'name', string>>(
    client,
    IDENTIFY,
  )
  const pid = Number(row.pid)
  return {
    server: row.server,
    pid: pid === announcedPid(client) ? pid : undefined,
    tag: `#${randomBytes(6).toString('hex')}`,
    hasOwnName: row.name.startsWith('rowstream'),
    sqlAscii: row.encoding === 'SQL_ASCII',
    namesRefusedValues: Number(row.version) >= 140000,
  }
}
