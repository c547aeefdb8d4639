import type { SelectQueryBuilder, StringReference } from 'kysely'
import { RowstreamError } from '../../core/errors.js'
import type { Link } from '../connection/link.js'
import { asObjects } from '../../core/rows/as-objects.js'
import type { Read } from '../read/read-options.js'
import { type Compile, readBytes, readObjects } from '../read/read-rows.js'
import { flatten, rowGenerator, type RowSource } from '../../core/rows/row-source.js'
import { compileQuery } from '../sql/compile-query.js'
import type { Row } from '../wire/row-decoder.js'
import { ForeignLink } from './foreign-link.js'
import { readForeignObjects } from './foreign-objects.js'
import { PinnedLink } from './pinned-link.js'
import { pluginEffect } from './plugin-effect.js'
import { kyselySource } from './kysely-source.js'
import { QueryChannel } from './query-channel.js'
import type { AnyQuery } from './query-nodes.js'

/** A row to continue after, or the values of its key in the order's sequence. */
export type After = Readonly<Record<string, unknown>> | readonly unknown[]

export interface KeysetOptions<Column extends string = string> {
  /** Such as `['created_at desc', 'id']`. Together the columns should be unique in the result. */
  orderBy: readonly `${Column}${'' | ' asc' | ' desc'}${'' | ' nulls first' | ' nulls last'}`[]
  /** Usually `request.after`. */
  after?: After
  /** Usually `reply.signal`. Aborting it cancels the running statement in PostgreSQL. */
  signal?: AbortSignal
  /** The most rows to read, in this order. */
  limit?: number
  /** Rows per page. By default pages are sized by bytes and by the reader's pace. */
  pageSize?: number
  /** Read in one statement, so that all rows come from one snapshot. This holds a connection. */
  snapshot?: boolean
}

/**
 * Streams a Kysely query in pages. Returned untouched from a route, its rows never become objects.
 */
export function keyset<DB, TB extends keyof DB, O>(
  query: SelectQueryBuilder<DB, TB, O>,
  options: KeysetOptions<StringReference<DB, TB> | (keyof O & string)>,
): AsyncGenerator<O, void, undefined> {
  for (const [name, min] of [
    ['pageSize', 1],
    ['limit', 0],
  ] as const) {
    const value = options[name] ?? min
    if (!Number.isSafeInteger(value) || value < min) {
      throw new RowstreamError(
        'BAD_KEYSET',
        `${name} must be a whole number of at least ${min}, not ${value}.`,
      )
    }
  }
  const read = new KeysetRead(query as unknown as AnyQuery, options)
  return rowGenerator(read.bytes, () => read.objects() as AsyncIterable<O[]>, options.signal)
}

class KeysetRead {
  readonly #channel: QueryChannel

  constructor(
    private readonly query: AnyQuery,
    private readonly options: KeysetOptions,
  ) {
    this.#channel = new QueryChannel(query)
  }

  readonly bytes: RowSource = async (request) => {
    const own = this.options.signal
    const signal =
      own && own !== request.signal ? AbortSignal.any([own, request.signal]) : request.signal
    const link = await this.#link()
    const first = await this.#compileRenamed(link, signal)
    if (!first.transforms) {
      // It is compiled again only if the first proves stale.
      const compiled = [first]
      const compile: Compile = async () => compiled.pop() ?? this.#compileRenamed(link, signal)
      return readBytes(link, compile, { ...request, signal })
    }
    const columns = first.selection.columns.map(({ name, type }) => ({ name, type }))
    if (!this.#channel.plugins) {
      return {
        columns,
        resumed: this.options.after !== undefined,
        items: flatten(() => this.objects(signal)),
        close: async () => {},
      }
    }
    // The plugins must see every row. They get it as `to_json` gives it, so the output is otherwise
    // the same.
    const reading = await readBytes(link, () => this.#compileUnrenamed(link, signal), {
      ...request,
      layout: request.objectLayout,
      signal,
      fields: undefined,
    })
    const namesRead = reading.columns.map((column) => column.name)
    const key = reading.key?.map((name) => columns[namesRead.indexOf(name)].name)
    return { ...asObjects(reading, (rows) => this.#channel.throughPlugins(rows)), columns, key }
  }

  async *objects(signal = this.options.signal): AsyncGenerator<Row[]> {
    const link = await this.#link()
    const compile: Compile = () => this.#compileUnrenamed(link, signal)
    if (link instanceof ForeignLink) {
      const read = await compile()
      const { renamed } = await pluginEffect(this.#channel, read.selection)
      return yield* readForeignObjects(link, read, renamed.columns, signal)
    }
    for await (const rows of readObjects(link, compile, signal)) {
      yield await this.#channel.throughPlugins(rows)
    }
  }

  async #link(): Promise<Link> {
    const found = await this.#channel.findClient()
    if (found) return found.pinned ? new PinnedLink(found.client) : found.client.link
    if (this.options.snapshot) {
      throw new RowstreamError(
        'BAD_KEYSET',
        'The snapshot option needs a database from createDb().',
        { hint: 'Or read in a repeatable read transaction.' },
      )
    }
    return new ForeignLink(this.#channel)
  }

  async #compile(link: Link, signal?: AbortSignal): Promise<Read> {
    const { orderBy, after, limit, pageSize, snapshot } = this.options
    const { source, tree } = await kyselySource(link, this.query, orderBy, signal)
    const selection = await compileQuery(link, source, { ...tree, limit }, signal)
    return { selection, options: { after, pageSize, snapshot } }
  }

  /** For rows that go out as bytes, under the names that the plugins would give. */
  async #compileRenamed(link: Link, signal?: AbortSignal): Promise<Read & { transforms: boolean }> {
    const { selection, options } = await this.#compile(link, signal)
    const { renamed, transforms } = await pluginEffect(this.#channel, selection)
    return { selection: renamed, options, transforms }
  }

  /**
   * For rows that the plugins will rename themselves. `after` comes with their names, so it is
   * renamed back.
   */
  async #compileUnrenamed(link: Link, signal?: AbortSignal): Promise<Read> {
    const { selection, options } = await this.#compile(link, signal)
    const after = options.after as Row | undefined
    if (typeof after !== 'object' || after === null || Array.isArray(after)) {
      return { selection, options }
    }
    const { renamed } = await pluginEffect(this.#channel, selection)
    const entries = renamed.columns.flatMap(({ name }, index) =>
      Object.hasOwn(after, name) ? [[selection.columns[index].name, after[name]]] : [],
    )
    return { selection, options: { ...options, after: Object.fromEntries(entries) } }
  }
}
