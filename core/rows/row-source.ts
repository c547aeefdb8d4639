import { RowstreamError } from '../errors.js'
import type { CountMode, WantedRows } from '../query/wanted-rows.js'
import { eachItem } from './each-item.js'
import type { Column, RowLayout } from './row-layout.js'
import type { SourceKeys } from './source-keys.js'

/** A position: the last row that a reader has had, or the values of its key. */
export type After = Readonly<Record<string, unknown>> | readonly unknown[]

/** Whole rows, encoded. */
export interface Chunk {
  /** Valid until the next chunk is asked for. */
  bytes: Buffer
  rows: number
  last: boolean
}

export interface ChunkReader {
  next(): Promise<Chunk>
  /**
   * Frees all that the reader holds. Abort its signal first to end a running statement instead of
   * waiting for it.
   */
  close(): Promise<void>
}

export interface ReadRequest {
  layout: RowLayout
  signal: AbortSignal
  /** Leave out every column but these. */
  fields?: readonly string[]
  /** Read no more rows than this. */
  maxRows?: number
  /** Set when a client repeats its request to go on from a position: the rows that it has had. */
  rowsSoFar?: number
  /**
   * Spells a point between rows that a client can come back to, for a source that has such points.
   */
  checkpoint?(position: string): string
  /**
   * Set for one poll of a watch. Its rows are to be of one moment, and from the replica whose
   * `turn` this is: one that lags would make the result go back and forth.
   */
  poll?: { turn: number }
}

export interface SourceRequest extends ReadRequest {
  /** What `asObjects` reads, for a source whose rows must become objects on their way. */
  objectLayout: RowLayout
  /** The only fields that the route's schemas show, if they hide any. */
  shownFields: readonly string[] | undefined
  /** Whether the caller gives a position. It must then be one in values that the caller may see. */
  isResumed: boolean
  /** The time zone that the caller named, as yet unchecked. */
  zone: string | undefined
  /** For a source that can count its rows: the count that the caller would like. */
  count(): CountMode | undefined
  /** What the URL and the headers ask for, `except` for some parameters. */
  wanted(except: readonly string[]): Promise<WantedRows>
}

export interface ReadingFacts {
  columns: readonly Column[]
  /** The output columns that make up a row's position, if the read can be resumed. */
  key?: readonly string[]
  /** The most rows that it gives, if a client that resumes it must say how many it has had. */
  limit?: number
  paging?: 'keyset' | 'cursor'
  /** Set if it is thought to have too many rows for a small result. */
  expectsMany?: boolean
  /** Whether it starts after a position. */
  resumed?: boolean
  /**
   * If a count was asked for: all matching rows, and which of them this reading gives, if that is
   * known.
   */
  total?: { rows: number; range?: { first: number; last: number } }
}

export interface Reading extends ReadingFacts {
  chunks: ChunkReader
}

export interface ObjectReading extends ReadingFacts {
  batches: AsyncIterable<readonly unknown[]>
  /** Set if the objects are an application's own, and not rows as `to_json` gives them. */
  areItems?: boolean
  /** Those of the rows that the objects were made of, if they may be resumed. */
  keys: SourceKeys | undefined
  close(): Promise<void>
}

/**
 * Rows that can be had as bytes. It resolves when the first are in, or to objects if they cannot be
 * after all.
 */
export interface RowSource {
  (request: SourceRequest): Promise<Reading | ObjectReading>
  /** Set if it is to be used even for a schema that would have its generator iterated. */
  isOnlyWay?: boolean
  /** Set if it cannot apply a request's `zone`, and so must be given none. */
  hasFixedZone?: boolean
  /** Set if it deals with `_snapshot`. For any other source, that is refused. */
  takesSnapshot?: boolean
  /** Present if it can be read again and again, for a watch. */
  watchTerms?(): Promise<WatchTerms>
  /** How many seconds old a result may be, unless the request says. */
  maxAge?: number
  /** Set if its rows have no end. A poll takes those that there are, and ends. */
  endless?: { isPoll: boolean }
  /** Query parameters that are the application's own. */
  ignored?: readonly string[]
}

/** What a watch must know of a source's database. */
export interface WatchTerms {
  /**
   * Equal for callers who get the same rows by the same request. Absent if that cannot be known.
   */
  audience: string | undefined
  /** Stands for the connections that its polls take. */
  pool: object
  poolSize: number
  /** How long to go on trying while polls fail. */
  retryMs: number
}

const SOURCE = Symbol('rowstream source')

/** A `WeakMap` would keep all that a short request made alive until a full collection. */
type WithSource = { [SOURCE]?: { generator: object; source: RowSource } }

function setSource(generator: object, source: RowSource | undefined): void {
  Object.assign(generator, { [SOURCE]: source && { generator, source } })
}

/** A generator that has been started has none. Nor has a copy or a proxy, which may change rows. */
export function rowSourceOf(generator: object): RowSource | undefined {
  const held = (generator as WithSource)[SOURCE]
  return held?.generator === generator ? held.source : undefined
}

/**
 * A generator of `objects()` for which the plugin, if nobody has started it, uses `source` instead.
 */
export function rowGenerator<T>(
  source: RowSource,
  objects: () => AsyncIterable<readonly T[]>,
  signal?: AbortSignal,
): AsyncGenerator<T, void, undefined> {
  const generator: AsyncGenerator<T, void, undefined> = flatten(() => {
    setSource(generator, undefined)
    return objects()
  }, signal)
  setSource(generator, source)
  return generator
}

/** Rows that only the plugin can read. */
export type Rows = AsyncGenerator<never, void, undefined>

export function sourcedRows(source: RowSource): Rows {
  const rows = unreadable()
  setSource(rows, source)
  return rows
}

async function* unreadable(): Rows {
  yield Promise.reject(new TypeError('These rows can only be returned from a route.'))
}

/** Where no plugin is there to stream them, `JSON.stringify` would write the items as `{}`. */
function refuseJson(): never {
  throw new RowstreamError(
    'BAD_ITEM',
    'A stream of rows cannot be written as one JSON value. Iterate over it, or return it from a ' +
      'route that comes after `await app.register(rowstream)`, in the same scope or one within it.',
  )
}

export function flatten<T>(
  start: () => AsyncIterable<readonly T[]>,
  signal?: AbortSignal,
): AsyncGenerator<T, void, undefined> {
  async function* batches(): AsyncGenerator<readonly T[], void, undefined> {
    yield* start()
  }
  return Object.assign(eachItem(batches(), signal), { toJSON: refuseJson })
}
