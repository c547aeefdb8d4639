// What the plugin adds to Fastify's types. Fastify gives a route's handler no way to depend on an
// option of a plugin, so each way to declare a route gets an overload, which is tried before
// Fastify's own. What must stay true: an overload gives a handler the same `request` and `reply` as
// Fastify does, but for the body, because the first overload that is tried settles their types.

import type {
  ContextConfigDefault,
  FastifyBaseLogger,
  FastifyInstance,
  FastifyReply,
  FastifyRequest,
  FastifySchema,
  FastifyTypeProvider,
  RawReplyDefaultExpression,
  RawRequestDefaultExpression,
  RawServerBase,
  RouteGenericInterface,
  RouteHandlerMethod,
  RouteOptions,
} from 'fastify'
import type { After } from '../../db/kysely/keyset.js'
import type { ListAsStream, StreamResult, WithBody } from '../schema/stream-types.js'

/** A route's `stream` option. */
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
}

type StreamOption = StreamOptions | true | undefined

type WithStream<Options, Stream> = Omit<Options, 'stream'> & { stream?: Stream }

/**
 * Keeps Fastify's own overloads from taking a route whose items the plugin's have refused: they
 * infer `RouteGeneric` to be the `stream` option, which then cannot match. Options whose type is
 * written out infer nothing, and pass.
 */
type UnlessRefused<RouteGeneric> = RouteGeneric extends { item: object } | { key: object }
  ? RouteGeneric & { 'the items do not fit': never }
  : StreamOptions

/**
 * As a conditional type, it is worked out before the handler's body is checked. Otherwise a literal
 * in an item would widen, and miss its enum.
 */
type Returning<Plain, Stream> = [Stream] extends [unknown]
  ? (request: never, reply: never) => StreamResult<Plain, Stream>
  : never

type StreamHandler<
  RawServer extends RawServerBase,
  RawRequest extends RawRequestDefaultExpression<RawServer>,
  RawReply extends RawReplyDefaultExpression<RawServer>,
  RouteGeneric extends RouteGenericInterface,
  ContextConfig,
  SchemaCompiler extends FastifySchema,
  TypeProvider extends FastifyTypeProvider,
  Logger extends FastifyBaseLogger,
  Stream,
> = ((
  this: FastifyInstance<RawServer, RawRequest, RawReply, Logger, TypeProvider>,
  request: FastifyRequest<
    WithBody<RouteGeneric, Stream>,
    RawServer,
    RawRequest,
    SchemaCompiler,
    TypeProvider,
    ContextConfig,
    Logger
  >,
  reply: FastifyReply<
    RouteGeneric,
    RawServer,
    RawRequest,
    RawReply,
    ContextConfig,
    SchemaCompiler,
    TypeProvider
  >,
) => unknown) &
  Returning<
    ReturnType<
      RouteHandlerMethod<
        RawServer,
        RawRequest,
        RawReply,
        RouteGeneric,
        ContextConfig,
        SchemaCompiler,
        TypeProvider,
        Logger
      >
    >,
    Stream
  >

declare module 'fastify' {
  interface FastifyRequest {
    /**
     * Where the client wants to go on from, by `_after` or `Last-Event-ID`. Pass it to `keyset()`.
     */
    readonly after: After | undefined
  }

  interface RouteGenericInterface {
    /** @deprecated Not for applications: it lets the plugin check a route's `stream.item`. */
    item?: unknown
    /** @deprecated Not for applications: it lets the plugin check a route's `stream.key`. */
    key?: unknown
  }

  interface FastifyReply<
    RouteGeneric,
    RawServer,
    RawRequest,
    RawReply,
    ContextConfig,
    SchemaCompiler,
    TypeProvider,
    ReplyType,
  > {
    send(
      items: ListAsStream<ReplyType>,
    ): FastifyReply<
      RouteGeneric,
      RawServer,
      RawRequest,
      RawReply,
      ContextConfig,
      SchemaCompiler,
      TypeProvider
    >
    /** Aborts when the client leaves or stalls, the stream fails, or the server shuts down. */
    readonly signal: AbortSignal
  }

  // eslint-disable-next-line @typescript-eslint/no-unused-vars -- Merging needs the same names.
  interface RouteShorthandOptions<RawServer, RawRequest, RawReply, RouteGeneric> {
    /** Marks a route as a stream, which lets it return an array or an envelope too. */
    stream?: UnlessRefused<RouteGeneric> | true | undefined
  }

  interface RouteShorthandMethod<RawServer, RawRequest, RawReply, TypeProvider, Logger> {
    <
      RouteGeneric extends RouteGenericInterface = RouteGenericInterface,
      ContextConfig = ContextConfigDefault,
      const SchemaCompiler extends FastifySchema = FastifySchema,
      const Stream extends StreamOption = StreamOption,
    >(
      path: string,
      options: WithStream<
        RouteShorthandOptions<
          RawServer,
          RawRequest,
          RawReply,
          RouteGeneric,
          ContextConfig,
          SchemaCompiler,
          TypeProvider,
          Logger
        >,
        Stream
      >,
      handler: StreamHandler<
        RawServer,
        RawRequest,
        RawReply,
        RouteGeneric,
        ContextConfig,
        NoInfer<SchemaCompiler>,
        TypeProvider,
        Logger,
        NoInfer<Stream>
      >,
    ): FastifyInstance<RawServer, RawRequest, RawReply, Logger, TypeProvider>
    <
      RouteGeneric extends RouteGenericInterface = RouteGenericInterface,
      ContextConfig = ContextConfigDefault,
      const SchemaCompiler extends FastifySchema = FastifySchema,
      const Stream extends StreamOption = StreamOption,
    >(
      path: string,
      handler: StreamHandler<
        RawServer,
        RawRequest,
        RawReply,
        RouteGeneric,
        ContextConfig,
        NoInfer<SchemaCompiler>,
        TypeProvider,
        Logger,
        NoInfer<Stream>
      >,
    ): FastifyInstance<RawServer, RawRequest, RawReply, Logger, TypeProvider>
    <
      RouteGeneric extends RouteGenericInterface = RouteGenericInterface,
      ContextConfig = ContextConfigDefault,
      const SchemaCompiler extends FastifySchema = FastifySchema,
      const Stream extends StreamOption = StreamOption,
    >(
      path: string,
      options: WithStream<
        RouteShorthandOptions<
          RawServer,
          RawRequest,
          RawReply,
          RouteGeneric,
          ContextConfig,
          SchemaCompiler,
          TypeProvider,
          Logger
        >,
        Stream
      > & {
        handler: StreamHandler<
          RawServer,
          RawRequest,
          RawReply,
          RouteGeneric,
          ContextConfig,
          NoInfer<SchemaCompiler>,
          TypeProvider,
          Logger,
          NoInfer<Stream>
        >
      },
    ): FastifyInstance<RawServer, RawRequest, RawReply, Logger, TypeProvider>
  }

  interface FastifyInstance<RawServer, RawRequest, RawReply, Logger, TypeProvider> {
    route<
      RouteGeneric extends RouteGenericInterface = RouteGenericInterface,
      ContextConfig = ContextConfigDefault,
      const SchemaCompiler extends FastifySchema = FastifySchema,
      const Stream extends StreamOption = StreamOption,
    >(
      options: WithStream<
        Omit<
          RouteOptions<
            RawServer,
            RawRequest,
            RawReply,
            RouteGeneric,
            ContextConfig,
            SchemaCompiler,
            TypeProvider,
            Logger
          >,
          'handler'
        >,
        Stream
      > & {
        handler: StreamHandler<
          RawServer,
          RawRequest,
          RawReply,
          RouteGeneric,
          ContextConfig,
          NoInfer<SchemaCompiler>,
          TypeProvider,
          Logger,
          NoInfer<Stream>
        >
      },
    ): FastifyInstance<RawServer, RawRequest, RawReply, Logger, TypeProvider>
  }
}
