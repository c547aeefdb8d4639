import { hasCode } from '../../core/errors.js'
import { actsAsInstant, type ColumnType, TIMESTAMPTZ } from './column-types.js'
import { type ComputedColumn, findComputedColumns } from './computed-columns.js'
import { findRelationships, type Relationship, type Served } from './relationships.js'
import { findTable, type Table, tableBatches, unknownTable, visibleColumns } from './tables.js'
import type { Databases } from '../connection/databases.js'
import { type Identity, type Executor, PoolExecutor } from '../connection/executor.js'
import type { Pool } from '../connection/pool.js'
import { executorInZone, type ServerZones, zoneForSql } from '../connection/zone-names.js'

interface ScopeOptions {
  identity?: Identity
  requestId?: string
  schema: string
  zones?: ServerZones
  /** If set, the only tables to serve, each as `name` or `schema.name`. */
  tables?: readonly string[]
  /** Keys that are claimed for views, which are named in the same way. */
  keys?: readonly { view: string; columns: readonly string[] }[]
}

interface ReadNeeds {
  zone?: string
  signal?: AbortSignal
  onPrimary?: boolean
  /** Picks the replica, for reads that must all go to the same one. */
  turn?: number
}

export interface TableInFull {
  table: Table
  relationships: readonly Relationship[]
  computedColumns: readonly ComputedColumn[]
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

  get zones(): ServerZones {
    return this.options.zones ?? {}
  }

  /** A column or a report's parameter, with the type that callers find it to have. */
  asServed<Column extends { type: ColumnType }>(column: Column): Column {
    if (!actsAsInstant(column.type, this.zones.timestampZone)) return column
    return {
      ...column,
      type: TIMESTAMPTZ,
      declaredType: 'timestamp with time zone',
      baseType: null,
    }
  }

  /** Absent for the connection's own user. */
  get role(): string | undefined {
    return this.options.identity?.role
  }

  /** Calls `use` with a read-only executor in a request's `zone`. It goes to a replica if it may. */
  read<T>(
    use: (executor: PoolExecutor) => Promise<T>,
    { zone, signal, onPrimary, turn }: ReadNeeds = {},
  ): Promise<T> {
    const usePool = async (pool: Pool): Promise<T> => {
      return use(await executorInZone(this.#executor(pool), zone, signal))
    }
    return onPrimary ? usePool(this.databases.primary) : this.databases.read(usePool, { turn })
  }

  primary({ readOnly = true } = {}): PoolExecutor {
    return this.#executor(this.databases.primary, readOnly)
  }

  #executor(pool: Pool, readOnly = true): PoolExecutor {
    const { identity, requestId } = this.options
    const timestampZone = this.zones.timestampZone && zoneForSql(this.zones.timestampZone)
    return new PoolExecutor(pool, { identity, requestId, readOnly, timestampZone })
  }

  /** A table that is not served is reported like one that does not exist. */
  async table(executor: Executor, name: string, signal?: AbortSignal): Promise<Table> {
    if (this.options.tables && !this.#isNamed(name)) throw unknownTable(this.schema, name)
    const table = await findTable(executor, this.schema, name, signal)
    if (!this.#allows(table)) throw unknownTable(this.schema, name)
    return this.#withClaimedKey(table)
  }

  /** Whether a table of this name is served, and the caller may read some of it. */
  async canRead(name: string, signal?: AbortSignal): Promise<boolean> {
    const lookUp = async (executor: Executor): Promise<{ isReadable: boolean }> => {
      try {
        return { isReadable: visibleColumns(await this.table(executor, name, signal)).length > 0 }
      } catch (error) {
        if (hasCode(error, 'UNKNOWN_TABLE')) return { isReadable: false }
        throw error
      }
    }
    const { isReadable } = await this.databases.read(
      (pool) => {
        const executor = this.#executor(pool)
        return executor.cache.get(`readable ${executor.role}\0${this.schema}\0${name}`, () =>
          lookUp(executor),
        )
      },
      { turn: this.databases.turn },
    )
    return isReadable
  }

  /** Those that the caller may follow from `table`. */
  relationships(executor: Executor, table: Table, signal?: AbortSignal): Promise<Relationship[]> {
    // The allow-list is the same for all who share a cache.
    return executor.cache.get(`relationships ${executor.role}\0${table.oid}`, async () => {
      const found = await findRelationships(executor, [table], this.#served(), signal)
      return found.get(table.oid) ?? []
    })
  }

  computedColumns(
    executor: Executor,
    table: Table,
    signal?: AbortSignal,
  ): Promise<ComputedColumn[]> {
    return executor.cache.get(`computed ${executor.role}\0${table.oid}`, async () => {
      const found = await findComputedColumns(executor, [table], signal)
      return found.get(table.oid) ?? []
    })
  }

  /**
   * The tables that are served and that the caller may read, with only a few in memory at a time.
   * No connection is held while the caller is busy.
   */
  async *eachTable(signal?: AbortSignal): AsyncGenerator<Table, void, undefined> {
    for await (const { tables } of this.#batches(signal)) yield* tables
  }

  /** Like `eachTable`, with what else a request can select from each. */
  async *eachTableInFull(signal?: AbortSignal): AsyncGenerator<TableInFull, void, undefined> {
    for await (const { executor, tables } of this.#batches(signal)) {
      const relationships = await findRelationships(executor, tables, this.#served(), signal)
      const computedColumns = await findComputedColumns(executor, tables, signal)
      for (const table of tables) {
        yield {
          table,
          relationships: relationships.get(table.oid) ?? [],
          computedColumns: (computedColumns.get(table.oid) ?? []).map((it) => this.asServed(it)),
        }
      }
    }
  }

  async *#batches(signal?: AbortSignal): AsyncGenerator<{ executor: Executor; tables: Table[] }> {
    // The first batch decides which replica answers.
    const { executor, batches, first } = await this.read(async (executor) => {
      const batches = tableBatches(executor, this.schema, signal)
      return { executor, batches, first: await batches.next() }
    })
    for (let batch = first; !batch.done; batch = await batches.next()) {
      const tables = batch.value.filter((table) => this.#allows(table))
      if (tables.length > 0) {
        yield { executor, tables: tables.map((table) => this.#asListed(table)) }
      }
    }
  }

  #asListed(table: Table): Table {
    const columns = table.columns.map((column) => this.asServed(column))
    return { ...this.#withClaimedKey(table), columns }
  }

  #withClaimedKey(table: Table): Table {
    const claimedFor = (name: string): readonly string[] | undefined =>
      this.options.keys?.find(({ view }) => view === name)?.columns
    const claimedKey = claimedFor(`${this.schema}.${table.name}`) ?? claimedFor(table.name)
    if (!claimedKey || table.keys.length > 0) return table
    const visible = visibleColumns(table).map(({ name }) => name)
    return claimedKey.every((name) => visible.includes(name)) ? { ...table, claimedKey } : table
  }

  #served(): Served {
    return { schema: this.schema, allows: (table) => this.#allows(table) }
  }

  #allows({ name, escapesPolicy }: Pick<Table, 'name' | 'escapesPolicy'>): boolean {
    return this.options.tables ? this.#isNamed(name) : !escapesPolicy
  }

  #isNamed(name: string): boolean {
    const { tables = [] } = this.options
    return tables.includes(name) || tables.includes(`${this.schema}.${name}`)
  }
}
