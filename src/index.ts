/** The Fastify plugin: lets route handlers return async generators. */
export { rowstream as default } from './plugin/plugin.js'
/** Creates a Kysely instance whose `keyset()` queries take the fast path. */
export { createDb, type CreateDbOptions } from '../db/kysely/create-db.js'
/** Streams a Kysely query in pages. */
export { keyset, type KeysetOptions } from '../db/kysely/keyset.js'
/** Makes an item that names its own server-sent event. */
export { sse } from './plugin/response/sse-event.js'
/** The plugin's options. */
export type { RowstreamOptions } from './plugin/open-streams.js'
/** A route's `stream` option. */
export type { StreamOptions } from './plugin/plugin.js'
