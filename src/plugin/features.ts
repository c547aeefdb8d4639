// The seams at which features plug into the kernel. src/index.ts fills them. With none filled, the
// kernel still negotiates a format, writes a generator's items with backpressure, and cancels.

import type { FastifyInstance, FastifyReply, FastifyRequest, RouteOptions } from 'fastify'
import type { WantedRows } from '../../core/query/wanted-rows.js'
import type { RowSource } from '../../core/rows/row-source.js'
import type { Format } from '../formats/format.js'
import type { PropertySchemas } from '../formats/serialize/envelope.js'
import type { ItemSchema } from '../formats/serialize/item-schema.js'
import type { SerializeOptions } from '../formats/serialize/options.js'
import type { Body } from '../formats/serialize/serialize.js'
import type { Explain } from './http-error.js'
import type { Choice } from './negotiate.js'
import type { SettledOptions, StreamOptions, StreamSummary } from './options.js'
import type { Pieces } from './response-stream.js'
import type { Streamable } from './results.js'

export interface Features {
  /** Tells what a database's error means. */
  explain?: Explain
  /** Adds the hooks that make a request's body a stream. */
  uploads?(app: FastifyInstance): void
  /** Called as a route is added. `stream` is its option, if it has that for its responses. */
  schemas?(app: FastifyInstance, route: RouteOptions, stream?: StreamOptions): RouteSchemas
  /** Parses the query in a request's URL and headers, `except` for some parameters. */
  query?(reply: FastifyReply, except: readonly string[]): Promise<WantedRows>
  /** Gives a watch if the request asks for one. `isAppParameter` tells the route's own parameters. */
  watch?(
    request: FastifyRequest,
    result: Streamable,
    isAppParameter: IsAppParameter,
  ): Watch | undefined
  /** Gives the body of a source that can be read again and again, which others may share. */
  sharing?(asked: SourcedReply): Promise<Body>
  compression?: Compression
  /** Starts a stream's span, if the application is traced. */
  tracing?(request: FastifyRequest): Promise<StreamSpan | undefined> | undefined
}

/** Whether a query parameter is the application's, and so means nothing to the plugin. */
export type IsAppParameter = (parameter: string) => boolean

export interface RouteSchemas {
  /** Nothing if it has none for items. `status` is the reply's before its generator started. */
  forReply(reply: FastifyReply, format: Format, status: number): Promise<ReplySchemas | undefined>
  /** The parameters that the route's querystring schema declares. */
  parameters(request: FastifyRequest): readonly string[]
  /** Called for a result that is no stream, and that Fastify is about to serialize. */
  onPlainResult(reply: FastifyReply, result: unknown): void
}

export interface ReplySchemas {
  item: ItemSchema
  /** For an envelope. */
  property: PropertySchemas
  /** Equal for those of a route's replies that start out with the same schemas. */
  variant: string
  /** Throws if the status has come to have another schema than the one that was written by. */
  confirm(): void
}

/** Sends a query's whole result whenever it changes, in place of its rows. */
export interface Watch {
  /** Whether one result is wanted, and then the end. */
  isPoll: boolean
  body(schemas: ReplySchemas, options: SerializeOptions, route: SharingRoute): Body
}

/** One object for all requests to a route, within which watches and queries are shared. */
export interface SharingRoute {
  streams: { options: SettledOptions; explain: Explain }
}

/** A reply whose body is the rows of one source. */
export interface SourcedReply {
  reply: FastifyReply
  route: SharingRoute
  source: RowSource
  choice: Choice
  /** That of its schemas. */
  variant: string
  options: Omit<SerializeOptions, 'signal'>
  isAppParameter: IsAppParameter
  /** Reads the source anew for each call. */
  serialize(options: SerializeOptions): Body
}

export interface Compression {
  isAllowed(route: RouteOptions): boolean
  /** Nothing if the request accepts none. */
  encodingFor(request: FastifyRequest): Promise<Encoding | undefined>
}

export interface Encoding {
  /** For `Content-Encoding`. */
  name: string
  encode(pieces: Pieces): Pieces
}

export interface StreamSpan {
  /** All that `work` leads to happens within the span. */
  run<T>(work: () => T): T
  end(summary: Omit<StreamSummary, 'ms'>, isFailure: boolean): void
}
