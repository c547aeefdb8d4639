import {
  type KyselyPlugin,
  type QueryId,
  type QueryResult,
  RawNode,
  SelectionNode,
  SelectQueryNode,
  ValueNode,
} from 'kysely'
import type { Row } from '../wire/row-decoder.js'
import { type Interception, interceptions } from './interception.js'
import type { AnyQuery } from './query-nodes.js'
import { pluginsOf } from './query-plugins.js'

/**
 * Reaches the Kysely instance, transaction and plugins behind a query, to which its builder gives
 * no direct way.
 */
export class QueryChannel {
  /** Nothing if they cannot be told. */
  readonly plugins: readonly KyselyPlugin[] | undefined
  /** Whether the dialect is one of Rowstream's. */
  readonly isOwn: boolean
  /** A plugin may go by what it saw when the query with this id was compiled. */
  readonly #queryId: QueryId

  constructor(readonly query: AnyQuery) {
    this.plugins = pluginsOf(query)
    const interception: Interception = { result: { rows: [] } }
    this.#queryId = this.#marked(interception).compile().queryId
    this.isOwn = interception.recognized === true
  }

  /** Whether rows can be shown to the plugins without coming from the dialect's driver. */
  get reachesPlugins(): boolean {
    return this.isOwn || this.plugins !== undefined
  }

  /** Runs `select <rest>` in the query's place. The rows pass through its plugins. */
  select(rest: string, values: readonly unknown[] = []): Promise<Row[]> {
    // Kysely collects a value only by writing a placeholder. The SQL has its own already, so these
    // go in a comment.
    const fragments =
      values.length === 0 ? [rest] : [`${rest} /* `, ...values.slice(1).map(() => ' '), ' */']
    const raw = RawNode.create(
      fragments,
      values.map((value) => ValueNode.create(value)),
    )
    const node = SelectQueryNode.cloneWithSelections(SelectQueryNode.create(), [
      SelectionNode.create(raw as never),
    ])
    const inPlace = this.query.withPlugin({
      transformQuery: () => node,
      transformResult: async ({ result }) => result,
    })
    return inPlace.execute() as Promise<Row[]>
  }

  /**
   * Runs the query as far as its connection, which must be one of Rowstream's. Kysely's `log` sees
   * it then.
   */
  async intercept(
    result: QueryResult<Row> = { rows: [] },
    onResult?: (result: QueryResult<Row>) => void,
  ): Promise<Interception> {
    const interception: Interception = { result }
    await this.#marked(interception, onResult).execute()
    return interception
  }

  /** What the query's plugins make of `rows`. */
  async throughPlugins(rows: Row[]): Promise<Row[]> {
    let result: QueryResult<Row> = { rows }
    if (this.plugins) {
      for (const plugin of this.plugins) {
        result = await plugin.transformResult({ result, queryId: this.#queryId })
      }
    } else {
      await this.intercept(result, (transformed) => {
        result = transformed
      })
    }
    return result.rows
  }

  /** Whether a plugin, or without one any of them, so much as looks at a result's rows. */
  async looksAtRows(plugin?: KyselyPlugin): Promise<boolean> {
    let looked = false
    const result = {
      get rows(): Row[] {
        looked = true
        return []
      },
    }
    if (plugin) await plugin.transformResult({ result, queryId: this.#queryId })
    else await this.intercept(result)
    return looked
  }

  /**
   * Builders that derive from one another share their id, so the mark is on a root node that only
   * this one has.
   */
  #marked(interception: Interception, onResult?: (result: QueryResult<Row>) => void): AnyQuery {
    return this.query.withPlugin({
      transformQuery({ node }) {
        const marked = Object.freeze({ ...node })
        interceptions.set(marked, interception)
        return marked
      },
      async transformResult({ result }) {
        onResult?.(result)
        return { rows: [] }
      },
    })
  }
}
