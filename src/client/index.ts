/** Creates a client that reads streams to their end. */
export { type Client, createClient } from './client.js'
/** Mutators that authenticate, and the type to write your own by. */
export { apiKey, basicAuth, bearer, type Mutator } from './mutators.js'
/** What the client throws when a request fails or a stream breaks. */
export { StreamError } from './errors.js'
/** A decimal that a double cannot hold. */
export { ExactNumber } from '../../core/json/exact-number.js'
/** The options of `createClient`. */
export type { ClientOptions } from './transport.js'
/** The options of `rows` and `batches`. */
export type { RowOptions } from './rows.js'
/** The options of `many`. */
export type { ManyOptions } from './many.js'
/** The options of `live`. */
export type { LiveOptions } from './live.js'
/** The options of `watch`. */
export type { WatchOptions } from './watch.js'
/** The options and the result of `events`. */
export type { EventOptions, EventStream } from './event-stream.js'
