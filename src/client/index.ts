// The public API of `rowstream/client`. Each export is documented at its declaration, where editors
// find the comment.
export { type Client, createClient } from './client.js'
export { apiKey, basicAuth, bearer, type Mutator } from './mutators.js'
export { StreamError } from './errors.js'
export { ExactNumber } from '../../core/json/exact-number.js'
export type { ClientOptions } from './transport.js'
export type { RowOptions } from './rows.js'
export type { ManyOptions } from './many.js'
export type { LiveOptions } from './live.js'
export type { WatchAllOptions, WatchOptions } from './watch.js'
export type { WatchStatus } from './statuses.js'
export type { EventOptions, EventStream } from './event-stream.js'
