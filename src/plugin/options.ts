import type { FastifyInstance, FastifyReply, FastifyRequest, RouteOptions } from 'fastify'
import { WATCH_RESULTS_BYTES } from '../../core/budgets.js'
import { atLeast, checkOptions, names, onOrOff, rule, type Rules } from '../../core/options.js'
import { FORMAT_NAMES, type FormatName } from '../formats/index.js'
import { checkColumns, type StatedColumns } from '../formats/serialize/stated-columns.js'

/** How a stream went. */
export interface StreamSummary {
  format: string
  rows: number
  /** Before compression. */
  bytes: number
  ms: number
  /** `complete`, or the code of the error that ended it. */
  outcome: string
}

/**
 * The plugin's options. Any number may be `Infinity`, for no limit.
 *
 * @example
 * await app.register(rowstream, { maxStreams: 200, shutdownGraceMs: 10_000 })
 */
export interface RowstreamOptions {
  /** Streams that may be open at once. Default: 1,000. */
  maxStreams?: number | undefined
  /**
   * How long a client may take nothing, or an upload send nothing; 0 for no limit. Default: 60,000.
   */
  stallMs?: number | undefined
  /** The most characters in one record of an upload. Default: 25,165,824. */
  maxRecordLength?: number | undefined
  /** How long `app.close()` lets open streams finish before they end as failures. Default: 0. */
  shutdownGraceMs?: number | undefined
  /** How long an event stream may be silent before a comment is sent. Default: 15,000. */
  heartbeatMs?: number | undefined
  /** Whether to compress with zstd, brotli or gzip when the client accepts one. Default: true. */
  compress?: boolean | undefined
  /** The largest result that is watched, shared or kept, in bytes. Default: 1,000,000. */
  maxWatchBytes?: number | undefined
  /** The bytes that all watched and kept results in the process may take. Default: 128,000,000. */
  maxWatchTotalBytes?: number | undefined
  /** Called as each stream ends, besides the line in the log. */
  onStreamEnd?: ((summary: StreamSummary, reply: FastifyReply) => void) | undefined
}

const OPTION_RULES: Rules<RowstreamOptions> = {
  maxStreams: atLeast(1),
  stallMs: atLeast(0),
  maxRecordLength: atLeast(1),
  shutdownGraceMs: atLeast(0),
  heartbeatMs: atLeast(1),
  compress: onOrOff,
  maxWatchBytes: atLeast(0),
  maxWatchTotalBytes: atLeast(0),
  onStreamEnd: rule('a function', (value) => typeof value === 'function'),
}

export const DEFAULT_OPTIONS = {
  maxStreams: 1000,
  stallMs: 60_000,
  maxRecordLength: 24 * 1024 * 1024,
  shutdownGraceMs: 0,
  heartbeatMs: 15_000,
  compress: true,
  maxWatchBytes: 1_000_000,
  maxWatchTotalBytes: WATCH_RESULTS_BYTES,
}

export type SettledOptions = typeof DEFAULT_OPTIONS & RowstreamOptions

/** What `app.register()` takes for itself, and passes on. */
const REGISTER_OPTIONS = ['prefix', 'logLevel', 'logSerializers']

export function checkPluginOptions(
  app: FastifyInstance,
  given: RowstreamOptions,
): RowstreamOptions {
  const owner = 'the plugin rowstream'
  const options = checkOptions(given, OPTION_RULES, owner)
  warnOfUnknown(app, given, [...Object.keys(OPTION_RULES), ...REGISTER_OPTIONS], owner)
  return options
}

/**
 * A route's `stream` option.
 *
 * @example
 * app.get('/orders', { stream: { item: Order, key: ['id'] } }, handler)
 */
export interface StreamOptions {
  /**
   * The schema of an item: JSON Schema, TypeBox or Zod. Fields that it does not list are hidden.
   */
  item?: object | undefined
  /**
   * For a generator that honours `request.after`: the fields of its items that make up their
   * position.
   */
  key?: readonly string[] | undefined
  /**
   * Makes `request.body` an async iterable of the uploaded items, each checked against this schema
   * if it is one.
   */
  body?: object | true | undefined
  /**
   * Says that the handler returns `expose()`, so that the query grammar gets past a strict
   * querystring schema, and is described for @fastify/swagger.
   */
  expose?: boolean | undefined
  /** The only formats to send. The first is the default. */
  formats?: readonly FormatName[] | undefined
  /** Makes the response a download, saved under this name and its format's extension. */
  filename?: string | ((request: FastifyRequest) => string) | undefined
  /** Titles and types for some of the items' fields. */
  columns?: StatedColumns | undefined
}

/** ArkType's schemas are functions. */
export const aSchema = rule('a schema', (value) => {
  return ['object', 'function', 'boolean'].includes(typeof value) && !Array.isArray(value)
})

const STREAM_RULES: Rules<StreamOptions> = {
  item: aSchema,
  key: names,
  body: aSchema,
  expose: onOrOff,
  formats: rule(
    `a list of at least one of ${FORMAT_NAMES.join(', ')}`,
    (list) =>
      Array.isArray(list) && list.length > 0 && list.every((name) => FORMAT_NAMES.includes(name)),
  ),
  filename: rule('a text or a function', (name) => ['string', 'function'].includes(typeof name)),
  columns: checkColumns,
}

/** Leaves `route.stream` as `true`, checked options or `undefined`. */
export function checkStreamOption(app: FastifyInstance, route: RouteOptions): void {
  const { stream, url } = route
  if (stream === undefined || stream === true) return
  const owner = `the stream option of ${url}`
  if (typeof stream !== 'object' || stream === null) {
    route.stream = onOrOff(stream ?? false, `stream option of ${url}`) ? true : undefined
    return
  }
  route.stream = checkOptions<StreamOptions>(stream, STREAM_RULES, owner)
  // Fastify makes a HEAD route of each GET route.
  if (route.method !== 'HEAD') warnOfUnknown(app, stream, Object.keys(STREAM_RULES), owner)
}

/** They are not refused, since an application may give several plugins the same options. */
function warnOfUnknown(
  app: FastifyInstance,
  options: object,
  known: readonly string[],
  owner: string,
): void {
  for (const name of Object.keys(options)) {
    if (!known.includes(name)) app.log.warn(`In ${owner}, ${name} is unknown, and is ignored.`)
  }
}
