import { PoolExecutor } from '../connection/executor.js'
import { FreshCache } from '../connection/fresh-cache.js'
import type { ParserFor } from '../wire/exact-types.js'
import { badKeyset } from './check-options.js'
import { PinnedExecutor } from './pinned-executor.js'
import type { QueryChannel } from './query-channel.js'

export interface OwnAccess {
  executor: PoolExecutor | PinnedExecutor
  /** The parsers that `execute()` would use. */
  parserFor: ParserFor
}

/** How a query of one of Rowstream's dialects reaches its database. */
export async function ownAccess(channel: QueryChannel): Promise<OwnAccess> {
  const { reached, identity } = await channel.findConnection()
  const { client, wasReleased } = reached as NonNullable<typeof reached>
  const { parserFor } = client
  // Kysely gives a connection back after each query, unless a transaction or `connection()` keeps
  // it. One that was given back beforehand belongs to an ended transaction, and must fail as that.
  const isKept = wasReleased || !client.released
  if (!isKept) {
    // With another `search_path` the same SQL reads other tables, whose keys may differ.
    const cache = client.isSetUpPerCaller ? new FreshCache() : undefined
    return { executor: new PoolExecutor(client.pool, { identity, cache }), parserFor }
  }
  if (identity) {
    throw badKeyset('asRole() must be given the database, and not one of its connections.')
  }
  return { executor: new PinnedExecutor(client), parserFor }
}
