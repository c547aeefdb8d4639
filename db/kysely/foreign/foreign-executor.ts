import { randomUUID } from 'node:crypto'
import { CompiledQuery } from 'kysely'
import { identifier } from '../../catalog/identifier.js'
import { explainDatabaseError, nameRefusedValue } from '../../connection/database-errors.js'
import type { RunOptions, TextRow } from '../../connection/executor.js'
import { FreshCache } from '../../connection/fresh-cache.js'
import { RESTORE_OUTPUT, SAVED_OUTPUT, SET_OUTPUT } from '../../connection/local-settings.js'
import type { Flow, Statement } from '../../connection/statement.js'
import type { PagingExecutor } from '../../read/choose-paging.js'
import type { Selection } from '../../sql/selection.js'
import { encodeDataRow, type ResultColumn } from '../../wire/messages.js'
import type { Row } from '../../wire/row-decoder.js'
import type { QueryChannel } from '../query-channel.js'
import { foreignPaging } from './foreign-paging.js'
import { recordsAsDataRows } from './records.js'
import { runWithoutJit } from './without-jit.js'

/**
 * A foreign page is in memory before its first row is taken, so there is nothing to slow down or
 * stop.
 */
const NO_FLOW: Flow = { pause() {}, resume() {}, stop() {} }

/**
 * Runs statements through any PostgreSQL dialect of Kysely, where only whole results of plain
 * queries can be had.
 */
export class ForeignExecutor implements PagingExecutor {
  readonly ownsConnection = false
  readonly speaksWire = false
  readonly retryMs = 0
  readonly cache = new FreshCache()
  readonly zoneCache = this.cache
  readonly role = undefined
  /**
   * A setting can only be changed from within a statement, by when PostgreSQL has read its values
   * and chosen its partitions in the old zone.
   */
  readonly zone = undefined

  constructor(private readonly channel: QueryChannel) {}

  choosePaging(selection: Selection, signal?: AbortSignal): ReturnType<typeof foreignPaging> {
    return foreignPaging(this, selection, signal)
  }

  async run(statements: readonly Statement[], { signal }: RunOptions = {}): Promise<void> {
    for (const statement of statements) {
      if (statement.describeOnly) {
        statement.onFields?.(await this.#describe(statement, signal))
        continue
      }
      const isPage = statement.binary !== undefined
      const rows = isPage
        ? await this.#page(statement, signal)
        : Buffer.concat((await this.#textRows(statement, signal)).map(encodeDataRow))
      for (let at = 0; statement.sink && at < rows.length;) {
        at = statement.sink.take(rows, at, rows.length, NO_FLOW)
      }
    }
  }

  /**
   * Runs a statement and gives the dialect's own rows. An abort cancels it if the pool
   * has a connection to spare.
   */
  async select(statement: Statement, signal?: AbortSignal): Promise<Row[]> {
    signal?.throwIfAborted()
    const { sql, values = [], labels = [], withoutJit } = statement
    const [command] = sql.split(' ', 1)
    const rest = sql.slice(command.length + 1)
    const tag = `/* rowstream ${randomUUID()} */`
    const cancel = (): void => {
      const running =
        "select pg_cancel_backend(pid) from pg_stat_activity where state = 'active' and starts_with(query, $1)"
      this.#send(running, [`${command} ${tag}`]).catch(() => {})
    }
    signal?.addEventListener('abort', cancel)
    try {
      const rows = await this.#send(`${command} ${tag} ${rest}`, values, withoutJit)
      // `pg` keeps a result reachable until the next full collection, so every row left in it would
      // be copied to the old generation.
      return Object.isExtensible(rows) ? rows.splice(0) : rows
    } catch (error) {
      signal?.throwIfAborted()
      // A value that is sent as text fails in its cast, where PostgreSQL does not name it.
      const callers = values.map((value, index) => (labels[index] ? value : undefined))
      nameRefusedValue(error as Error, callers)
      throw explainDatabaseError(error, { ...statement, sql: '' })
    } finally {
      signal?.removeEventListener('abort', cancel)
    }
  }

  async #send(sql: string, values: readonly unknown[], withoutJit = false): Promise<Row[]> {
    const { queryExecutor } = this.channel
    const statement = CompiledQuery.raw(sql, [...values]) as CompiledQuery<Row>
    const result = withoutJit
      ? queryExecutor.provideConnection((connection) => runWithoutJit(connection, statement))
      : queryExecutor.executeQuery(statement)
    return (await result).rows
  }

  /**
   * A page as DataRows. PostgreSQL gives the binary form of all its rows as one value, which spares
   * the driver an object for each.
   */
  async #page(statement: Statement, signal?: AbortSignal): Promise<Buffer> {
    const base64 = await this.#gather(
      "encode(coalesce(string_agg(record_send(page), ''), ''), 'base64')",
      statement,
      signal,
    )
    return recordsAsDataRows(Buffer.from(base64, 'base64'))
  }

  async #textRows(statement: Statement, signal?: AbortSignal): Promise<TextRow[]> {
    // A plan cannot be a subquery, and the driver may have parsed it.
    if (statement.sql.startsWith('explain ')) {
      const [plan] = Object.values((await this.select(statement, signal))[0])
      return [[typeof plan === 'string' ? plan : JSON.stringify(plan)]]
    }
    const json = await this.#gather("coalesce(json_agg(page), '[]')::text", statement, signal)
    const asText = (value: unknown): string | null => (value === null ? null : String(value))
    return (JSON.parse(json) as Row[]).map((row) => Object.values(row).map(asText))
  }

  /**
   * The text that an aggregate makes of a statement's rows. It comes behind a letter that keeps
   * drivers and plugins from parsing it. Two statements may get two connections, so settings are
   * changed and put back within one.
   */
  async #gather(aggregate: string, statement: Statement, signal?: AbortSignal): Promise<string> {
    const rows = `(select 'x' || ${aggregate} from (${statement.sql}) as page)`
    const sql = `select case when concat(${SET_OUTPUT}) <> '' then ${rows} end as page,
      concat(${RESTORE_OUTPUT}) as restored from ${SAVED_OUTPUT}`
    const [{ page }] = await this.select({ ...statement, sql }, signal)
    return (page as string).slice(1)
  }

  async #describe({ sql, values }: Statement, signal?: AbortSignal): Promise<ResultColumn[]> {
    // The query may end in a comment.
    const nulls = `(select given.* from (select) as one left join (select * from (${sql}\n) as q limit 0) as given on true) as nulls`
    const names = (
      await this.#textRows(
        { sql: `select json_object_keys(row_to_json(nulls.*)) from ${nulls}`, values },
        signal,
      )
    ).flat() as string[]
    if (new Set(names).size < names.length) {
      return names.map((name) => ({ name, type: 0, table: 0 }))
    }
    // `coalesce` turns a domain into its base type.
    const list = names.map(
      (name, index) =>
        `pg_typeof(coalesce(nulls.${identifier(name)}, null))::oid::text as c${index}`,
    )
    const [types] = await this.#textRows(
      { sql: `select ${list.join(', ')} from ${nulls}`, values },
      signal,
    )
    return names.map((name, index) => ({ name, type: Number(types[index]), table: 0 }))
  }
}
