import { randomUUID } from 'node:crypto'
import {
  CamelCasePlugin,
  type KyselyPlugin,
  type QueryId,
  type QueryResult,
  RawNode,
  SelectionNode,
  SelectQueryNode,
  ValueNode,
} from 'kysely'
import type { Row } from '../wire/row-decoder.js'
import { interceptors, type LazyClient } from './lazy-client.js'
import type { AnyQuery } from './query-nodes.js'
import { pluginsOf } from './query-plugins.js'

/**
 * Reaches the Kysely instance, transaction and plugins behind a query, to which its builder gives
 * no direct way.
 */
export class QueryChannel {
  readonly plugins: readonly KyselyPlugin[] | undefined
  #queryId: QueryId | undefined

  constructor(private readonly query: AnyQuery) {
    this.plugins = pluginsOf(query)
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
    return this.query
      .withPlugin({ transformQuery: () => node, transformResult: async ({ result }) => result })
      .execute() as Promise<Row[]>
  }

  /**
   * The client behind the query if it came from `createDb`, and whether it is kept beyond one
   * statement.
   */
  async findClient(): Promise<{ client: LazyClient; pinned: boolean } | undefined> {
    let found: { client: LazyClient; ended: boolean } | undefined
    const rest = `/* rowstream ${randomUUID()} */ where false`
    interceptors.set(`select ${rest}`, (client) => {
      found = { client, ended: client.released }
    })
    await this.select(rest).finally(() => interceptors.delete(`select ${rest}`))
    return found && { client: found.client, pinned: found.ended || !found.client.released }
  }

  /** What the query's plugins make of `rows`. */
  async throughPlugins(rows: Row[]): Promise<Row[]> {
    let result: QueryResult<Row> = { rows }
    for (const plugin of this.plugins ?? []) result = await this.#transform(plugin, result)
    return result.rows
  }

  /**
   * True if any plugin so much as looks at the rows, except the one that is known only to rename.
   */
  async mayChangeValues(): Promise<boolean> {
    let looked = false
    const watched = {
      get rows(): Row[] {
        looked = true
        return []
      },
    }
    for (const plugin of this.plugins ?? []) {
      if (plugin.constructor !== CamelCasePlugin) await this.#transform(plugin, watched)
    }
    return looked
  }

  /** A plugin may go by what it saw when the query with this id was compiled. */
  #transform(plugin: KyselyPlugin, result: QueryResult<Row>): Promise<QueryResult<Row>> {
    this.#queryId ??= this.query.compile().queryId
    return plugin.transformResult({ result, queryId: this.#queryId })
  }
}
