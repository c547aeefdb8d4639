// A query builder gives no way to the database behind it. So a query is marked and then run:
// Rowstream's dialects see the mark, send nothing, and say who they are. Any other dialect would
// really run it, so the mark is first shown to the compiler alone.

import {
  type CompiledQuery,
  type Driver,
  type PostgresDialectConfig,
  PostgresDialect,
  PostgresDriver,
  PostgresQueryCompiler,
  type QueryCompiler,
  type QueryId,
  type RootOperationNode,
} from 'kysely'
import type { RunAs } from '../connection/run-as.js'
import { type LazyClient, WHICH_CLIENT } from './lazy-client.js'

export interface Interception {
  /** Set once a compiler of Rowstream's has seen the query. */
  recognized?: boolean
  /** The connection that the query reached, and whether that had been given back by then. */
  reached?: { client: LazyClient; wasReleased: boolean }
  /** Set if the query came through `asRole()`. */
  identity?: RunAs
}

/** By the root of the query's tree. */
export const interceptions = new WeakMap<RootOperationNode, Interception>()

/** Kysely's own dialect for PostgreSQL, over a pool of `LazyClient`s. */
export class InterceptingDialect extends PostgresDialect {
  readonly #config: PostgresDialectConfig

  constructor(config: PostgresDialectConfig) {
    super(config)
    this.#config = config
  }

  override createDriver(): Driver {
    return new InterceptingDriver(this.#config)
  }

  override createQueryCompiler(): QueryCompiler {
    return new InterceptingCompiler()
  }
}

class InterceptingCompiler extends PostgresQueryCompiler {
  override compileQuery(node: RootOperationNode, queryId: QueryId): CompiledQuery {
    const interception = interceptions.get(node)
    if (interception) interception.recognized = true
    return super.compileQuery(node, queryId)
  }
}

class InterceptingDriver extends PostgresDriver {
  /** Each call gets a new client, and so a new connection. */
  override async acquireConnection(
    ...options: Parameters<Driver['acquireConnection']>
  ): ReturnType<Driver['acquireConnection']> {
    const connection = await super.acquireConnection(...options)
    const send = connection.executeQuery.bind(connection)
    connection.executeQuery = async (query, ...rest) => {
      const interception = interceptions.get(query.query)
      if (!interception) return send(query, ...rest)
      const { rows } = await send<LazyClient>({ ...query, sql: WHICH_CLIENT, parameters: [] })
      interception.reached = { client: rows[0], wasReleased: rows[0].released }
      return { rows: [] }
    }
    return connection
  }
}
