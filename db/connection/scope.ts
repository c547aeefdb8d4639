import { findTable, type Table, tableBatches, unknownTable } from '../catalog/tables.js'
import type { Databases } from './databases.js'
import { type Identity, type Link, PoolLink } from './link.js'

interface ScopeOptions {
  identity?: Identity
  schema: string
  /** If set, the only tables to serve, each as `name` or `schema.name`. */
  tables?: readonly string[]
}

/** The databases as one caller may use them. */
export class Scope {
  constructor(
    private readonly databases: Databases,
    private readonly options: ScopeOptions,
  ) {}

  get schema(): string {
    return this.options.schema
  }

  /** Calls `use` with a read-only link, to a replica if there is one. */
  read<T>(use: (link: PoolLink) => Promise<T>): Promise<T> {
    return this.databases.read((pool) =>
      use(new PoolLink(pool, { identity: this.options.identity, readOnly: true })),
    )
  }

  primary({ readOnly = true } = {}): PoolLink {
    return new PoolLink(this.databases.primary, { identity: this.options.identity, readOnly })
  }

  /** A table off the allow-list is reported like one that does not exist. */
  async table(link: Link, name: string, signal?: AbortSignal): Promise<Table> {
    if (!this.#allows(name)) throw unknownTable(this.schema, name)
    return findTable(link, this.schema, name, signal)
  }

  /**
   * The tables that are served and that the caller may read, with only a few in memory at a time.
   * No connection is held while the caller is busy.
   */
  async *eachTable(signal?: AbortSignal): AsyncGenerator<Table, void, undefined> {
    // The first batch decides which replica answers.
    const { batches, first } = await this.read(async (link) => {
      const batches = tableBatches(link, this.schema, signal)
      return { batches, first: await batches.next() }
    })
    for (let batch = first; !batch.done; batch = await batches.next()) {
      yield* batch.value.filter(({ name }) => this.#allows(name))
    }
  }

  #allows(name: string): boolean {
    return (
      this.options.tables?.some(
        (allowed) => allowed === name || allowed === `${this.schema}.${name}`,
      ) ?? true
    )
  }
}
