import { explainDatabaseError } from '../db/connection/database-errors.js'
import { createPlugin } from './plugin/plugin.js'

/** The Fastify plugin: lets route handlers return async generators. */
export default createPlugin(explainDatabaseError)
/** Creates a Kysely instance whose `keyset()` queries take the fast path. */
export { createDb, type CreateDbOptions } from '../db/kysely/create-db.js'
/** Streams a Kysely query in pages. */
export { keyset, type KeysetOptions } from '../db/kysely/keyset.js'
/** Lets callers select, filter and order a Kysely query by their URL. */
export { expose, type ExposeOptions } from '../db/kysely/expose.js'
/**
 * A Kysely dialect for the application's own `pg` pool, on which `keyset()` takes the fast path.
 */
export { RowstreamDialect, type RowstreamDialectConfig } from '../db/kysely/rowstream-dialect.js'
/** Gives a Kysely instance whose every statement runs under a role and claims. */
export { asRole, type RoleOptions } from '../db/kysely/as-role.js'
/** Makes an item that names its own server-sent event. */
export { sse } from './formats/sse/event.js'
/** The plugin's options. */
export type { RowstreamOptions } from './plugin/open-streams.js'
/** A route's `stream` option. */
export type { StreamOptions } from './plugin/route-types.js'
