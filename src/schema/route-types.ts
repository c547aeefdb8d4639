// Checks a handler's items against its route's schemas. Fastify gives a handler no way to depend on
// an option of a plugin, so each way to declare a route gets an overload, which is tried before
// Fastify's own. What must stay true: an overload gives a handler the same `request` and `reply` as
// Fastify does, but for the body, because the first overload that is tried settles their types.
//
// Further overloads fit no call, and only put the name of what is wrong into the compiler's error.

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
  RawServerDefault,
  RouteGenericInterface,
  RouteHandlerMethod,
  RouteOptions,
  RouteShorthandOptionsWithHandler,
} from 'fastify'
import type { StreamOptions } from '../plugin/options.js'
import type { At, Unless, WrongOption, WrongResult, WrongRouteColumns } from './mistake-types.js'
import type { Envelope, ListAsStream, StreamResult, WithBody } from './stream-types.js'

type StreamOption = StreamOptions | true | undefined

type WithStream<Options, Stream> = Omit<Options, 'stream'> & { stream?: Stream }

/**
 * As a conditional type, it is worked out before the handler's body is checked. Otherwise a literal
 * in an item would widen, and miss its enum.
 */
type Returning<Plain, Stream> = [Stream] extends [unknown]
  ? (request: never, reply: never) => StreamResult<Plain, Stream>
  : never

type Fitting<Result, Plain, Stream> = Returning<Plain, Stream> &
  Unless<At<'columns', WrongRouteColumns<Result, Plain, Stream>>, unknown>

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
  Handler,
> = Handler &
  ((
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
  Fitting<
    ResultOf<NoInfer<Handler>>,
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

type PlainOf<Options, TypeProvider extends FastifyTypeProvider> = ReturnType<
  RouteHandlerMethod<
    RawServerDefault,
    RawRequestDefaultExpression,
    RawReplyDefaultExpression,
    RouteGenericInterface,
    ContextConfigDefault,
    Options extends { schema: infer Schema extends FastifySchema } ? Schema : FastifySchema,
    TypeProvider
  >
>

type StreamOf<Options> = Options extends { stream: infer Stream } ? Stream : undefined
type ResultOf<Handler> = Handler extends (...given: never) => infer Result ? Result : never
type HandlerOf<Options> = Options extends { handler: infer Handler } ? Handler : never

type InOptions<Options, Handler, TypeProvider extends FastifyTypeProvider> = At<
  'stream',
  WrongOption<ResultOf<Handler>, PlainOf<Options, TypeProvider>, StreamOf<Options>>
>

type InHandler<Options, Handler, TypeProvider extends FastifyTypeProvider> = WrongResult<
  ResultOf<Handler>,
  PlainOf<Options, TypeProvider>,
  StreamOf<Options>
>

type InRoute<Options, TypeProvider extends FastifyTypeProvider> = Unless<
  At<'handler', InHandler<Options, HandlerOf<Options>, TypeProvider>>,
  InOptions<Options, HandlerOf<Options>, TypeProvider>
>

/** An overload that needs these further arguments fits no call, and is left out of any error. */
type Absent = [never, never]

type OnlyWith<Mistake> = [Mistake] extends [never] ? Absent : []

/** Inherited overloads are tried after all others, even Fastify's. */
interface NamingMistakes<TypeProvider extends FastifyTypeProvider> {
  <const Options, Handler>(
    path: string,
    options: Unless<InOptions<Options, Handler, TypeProvider>, Options>,
    handler: Unless<InHandler<Options, Handler, TypeProvider>, Handler>,
    ...none: OnlyWith<
      InOptions<Options, Handler, TypeProvider> | InHandler<Options, Handler, TypeProvider>
    >
  ): never
  <const Options>(
    path: string,
    options: Unless<InRoute<Options, TypeProvider>, Options>,
    ...none: OnlyWith<InRoute<Options, TypeProvider>>
  ): never
}

/** `Parameters` and `ReturnType` read the last overload, so it is like Fastify's. No call fits it. */
interface LastOverload<Options, Instance> {
  <Path>(
    path: string & Path,
    options: Options,
    ...none: unknown extends Path ? [] : Absent
  ): Instance
}

declare module 'fastify' {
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
      items: ListAsStream<ReplyType> | Envelope<ReplyType>,
    ): FastifyReply<
      RouteGeneric,
      RawServer,
      RawRequest,
      RawReply,
      ContextConfig,
      SchemaCompiler,
      TypeProvider
    >
  }

  // `NamingMistakes` twice, so that more than three overloads fail, and the compiler shows only the last.
  interface RouteShorthandMethod<RawServer, RawRequest, RawReply, TypeProvider, Logger>
    extends
      NamingMistakes<TypeProvider>,
      NamingMistakes<TypeProvider>,
      LastOverload<
        RouteShorthandOptionsWithHandler<
          RawServer,
          RawRequest,
          RawReply,
          RouteGenericInterface,
          ContextConfigDefault,
          FastifySchema,
          TypeProvider,
          Logger
        >,
        FastifyInstance<RawServer, RawRequest, RawReply, Logger, TypeProvider>
      > {
    <
      RouteGeneric extends RouteGenericInterface = RouteGenericInterface,
      ContextConfig = ContextConfigDefault,
      const SchemaCompiler extends FastifySchema = FastifySchema,
      const Stream extends StreamOption = StreamOption,
      Handler = unknown,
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
        NoInfer<Stream>,
        Handler
      >,
    ): FastifyInstance<RawServer, RawRequest, RawReply, Logger, TypeProvider>
    // One overload for both, since of more than three that fail, only the last one is shown.
    <
      RouteGeneric extends RouteGenericInterface = RouteGenericInterface,
      ContextConfig = ContextConfigDefault,
      const SchemaCompiler extends FastifySchema = FastifySchema,
      const Stream extends StreamOption = StreamOption,
      Handler = unknown,
    >(
      path: string,
      handlerOrOptions:
        | StreamHandler<
            RawServer,
            RawRequest,
            RawReply,
            RouteGeneric,
            ContextConfig,
            NoInfer<SchemaCompiler>,
            TypeProvider,
            Logger,
            NoInfer<Stream>,
            Handler
          >
        | (WithStream<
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
              NoInfer<Stream>,
              Handler
            >
          }),
    ): FastifyInstance<RawServer, RawRequest, RawReply, Logger, TypeProvider>
  }

  // A method inherits no overloads, so this one is shown among the others. As the earlier
  // declaration, it is tried after the one below.
  // eslint-disable-next-line @typescript-eslint/no-unused-vars -- Merging needs the same names.
  interface FastifyInstance<RawServer, RawRequest, RawReply, Logger, TypeProvider> {
    route<const Options>(
      options: Unless<InRoute<Options, TypeProvider>, Options>,
      ...none: OnlyWith<InRoute<Options, TypeProvider>>
    ): never
  }

  interface FastifyInstance<RawServer, RawRequest, RawReply, Logger, TypeProvider> {
    route<
      RouteGeneric extends RouteGenericInterface = RouteGenericInterface,
      ContextConfig = ContextConfigDefault,
      const SchemaCompiler extends FastifySchema = FastifySchema,
      const Stream extends StreamOption = StreamOption,
      Handler = unknown,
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
          NoInfer<Stream>,
          Handler
        >
      },
    ): FastifyInstance<RawServer, RawRequest, RawReply, Logger, TypeProvider>
  }
}
