// What must stay true: a query's plugins are shown its own rows, each once, and no others.

import type { CompiledQuery, KyselyPlugin, QueryExecutor, QueryId, QueryResult } from 'kysely'
import type { Row } from '../wire/row-decoder.js'
import { assertPostgres, assertSelectBuilder } from './check-query.js'
import { type Interception, interceptions } from './interception.js'
import { executorOf } from './query-executor.js'
import type { AnyQuery } from './query-nodes.js'

/**
 * Reaches the Kysely instance, transaction and plugins behind a query, to which its builder gives
 * no direct way.
 */
export class QueryChannel {
  readonly plugins: readonly KyselyPlugin[]
  /** Whether the dialect is one of Rowstream's. */
  readonly isOwn: boolean
  /** It has no plugins. */
  readonly queryExecutor: QueryExecutor
  /** A plugin may go by what it saw when the query with this id was compiled. */
  readonly #queryId: QueryId
  #foundAhead: Promise<Interception> | undefined

  constructor(readonly query: AnyQuery) {
    assertSelectBuilder(query)
    const queryExecutor = executorOf(query)
    this.plugins = queryExecutor.plugins
    this.queryExecutor = queryExecutor.withoutPlugins()
    const interception: Interception = {}
    this.#queryId = this.#marked(interception).queryId
    this.isOwn = interception.recognized === true
    if (!this.isOwn) assertPostgres(this.queryExecutor)
  }

  /**
   * Finds the connection that the query would run on, which must be one of Rowstream's. Nothing is
   * sent, but Kysely's `log` sees the query.
   */
  findConnection(): Promise<Interception> {
    const found = this.#foundAhead ?? this.#reachConnection()
    this.#foundAhead = undefined
    return found
  }

  /** What the next `findConnection()` will give, so that the application sees only one query. */
  findConnectionAhead(): Promise<Interception> {
    this.#foundAhead ??= this.#reachConnection()
    return this.#foundAhead
  }

  async #reachConnection(): Promise<Interception> {
    const interception: Interception = {}
    await this.queryExecutor.executeQuery(this.#marked(interception))
    return interception
  }

  /** What the query's plugins make of `rows`. */
  async throughPlugins(rows: Row[]): Promise<Row[]> {
    let result: QueryResult<Row> = { rows }
    for (const plugin of this.plugins) {
      result = await plugin.transformResult({ result, queryId: this.#queryId })
    }
    return result.rows
  }

  /** Whether a plugin hands a result back without so much as a look at its rows. */
  async ignoresRows(plugin: KyselyPlugin): Promise<boolean> {
    let looked = false
    const result = {
      get rows(): Row[] {
        looked = true
        return []
      },
    }
    try {
      return (
        (await plugin.transformResult({ result, queryId: this.#queryId })) === result && !looked
      )
    } catch {
      return false
    }
  }

  /**
   * Builders that derive from one another share their id, so the mark is on a root node that only
   * this one has.
   */
  #marked(interception: Interception): CompiledQuery {
    const marking: KyselyPlugin = {
      transformQuery({ node }) {
        const marked = Object.freeze({ ...node })
        interceptions.set(marked, interception)
        return marked
      },
      transformResult: async ({ result }) => result,
    }
    return this.query.withPlugin(marking).compile()
  }
}
