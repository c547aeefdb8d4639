import { randomUUID } from 'node:crypto'
import { RawNode, SelectionNode, SelectQueryNode, type SelectQueryBuilder, ValueNode } from 'kysely'
import type { Row } from '../wire/row-decoder.js'
import { interceptors, type LazyClient } from './lazy-client.js'

// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type AnyQuery = SelectQueryBuilder<any, any, unknown>

/** Reaches the Kysely instance, transaction and plugins behind a query, to which its builder gives no direct way. */
export class QueryChannel {
  constructor(private readonly query: AnyQuery) {}

  /** Runs `select <rest>` in the query's place. The rows pass through its plugins. */
  select(rest: string, values: readonly unknown[] = []): Promise<Row[]> {
    // Kysely collects a value only by writing a placeholder. The SQL has its own already, so these go in a comment.
    const fragments = values.length === 0 ? [rest] : [`${rest} /* `, ...values.slice(1).map(() => ' '), ' */']
    const raw = RawNode.create(fragments, values.map((value) => ValueNode.create(value)))
    const node = SelectQueryNode.cloneWithSelections(SelectQueryNode.create(), [SelectionNode.create(raw as never)])
    return this.query.withPlugin({ transformQuery: () => node, transformResult: async ({ result }) => result }).execute() as Promise<Row[]>
  }

  /** The client behind the query if it came from `createDb`, and whether it is kept beyond one statement. */
  async findClient(): Promise<{ client: LazyClient; pinned: boolean } | undefined> {
    let found: { client: LazyClient; ended: boolean } | undefined
    await this.#intercepted((client) => {
      found = { client, ended: client.released }
      return []
    })
    return found && { client: found.client, pinned: found.ended || !found.client.released }
  }

  /** What the query's plugins make of `rows`. Only for a query from `createDb`; nothing is sent. */
  throughPlugins(rows: Row[]): Promise<Row[]> {
    return this.#intercepted(() => rows)
  }

  async #intercepted(answer: (client: LazyClient) => unknown[]): Promise<Row[]> {
    const rest = `/* rowstream ${randomUUID()} */ where false`
    interceptors.set(`select ${rest}`, answer)
    try {
      return await this.select(rest)
    } finally {
      interceptors.delete(`select ${rest}`)
    }
  }
}
