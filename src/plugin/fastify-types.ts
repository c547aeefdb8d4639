// What the kernel adds to Fastify's types. src/schema/route-types.ts checks a handler's items.

import type { After } from '../../core/rows/row-source.js'
import type { StreamOptions } from './options.js'

/**
 * Keeps Fastify's own overloads from taking a route whose items the plugin's have refused: they
 * infer `RouteGeneric` to be the `stream` option, which then cannot match. Options whose type is
 * written out infer nothing, and pass.
 */
type UnlessRefused<RouteGeneric> = RouteGeneric extends
  { item: object } | { key: object } | { columns: object }
  ? RouteGeneric & { 'the items do not fit': never }
  : StreamOptions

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
    /** @deprecated Not for applications: it lets the plugin check a route's `stream.columns`. */
    columns?: unknown
  }

  interface FastifyReply {
    /** Aborts when the client leaves or stalls, the stream fails, or the server shuts down. */
    readonly signal: AbortSignal
  }

  // eslint-disable-next-line @typescript-eslint/no-unused-vars -- Merging needs the same names.
  interface RouteShorthandOptions<RawServer, RawRequest, RawReply, RouteGeneric> {
    /** Marks a route as a stream, which lets it return an array or an envelope too. */
    stream?: UnlessRefused<RouteGeneric> | true | undefined
  }
}
