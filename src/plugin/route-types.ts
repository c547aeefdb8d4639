// What the plugin adds to Fastify's types.

import type {} from 'fastify'
import type { After } from '../../db/kysely/keyset.js'

/** A route's `stream` option. */
export interface StreamOptions {
  /** The JSON Schema of an item. Fields that it does not list are hidden. */
  item?: object
  /**
   * For a generator that honours `request.after`: the fields of its items that make up their
   * position.
   */
  key?: readonly string[]
  /**
   * Makes `request.body` an async iterable of the uploaded items, each checked against this JSON
   * Schema if it is one.
   */
  body?: object | true
}

declare module 'fastify' {
  interface FastifyRequest {
    /**
     * Where the client wants to go on from, by `_after` or `Last-Event-ID`. Pass it to `keyset()`.
     */
    readonly after: After | undefined
  }
  interface FastifyReply {
    /** Aborts when the client leaves or stalls, the stream fails, or the server shuts down. */
    readonly signal: AbortSignal
  }
  interface RouteShorthandOptions {
    /** Marks a route as a stream, which lets it return an array or an envelope too. */
    stream?: StreamOptions | true
  }
}
