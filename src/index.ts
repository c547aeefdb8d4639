import { explainDatabaseError } from '../db/connection/database-errors.js'
import { compression } from './compression/index.js'
import './plugin/fastify-types.js'
import { createPlugin } from './plugin/plugin.js'
import { query } from './query/index.js'
import { schemas } from './schema/index.js'
import './schema/route-types.js'
import { sharing } from './sharing/index.js'
import { tracing } from './tracing/index.js'
import { uploads } from './upload/index.js'
import { watch } from './watch/index.js'

/**
 * The Fastify plugin. It lets a route's handler return an async generator, and streams its items in
 * the format that the request asks for.
 *
 * @example
 * await app.register(rowstream)
 * app.get('/numbers', async function* () {
 *   for (let n = 1; n <= 1_000_000; n++) yield { n }
 * })
 */
const rowstream = createPlugin({
  explain: explainDatabaseError,
  uploads,
  schemas,
  query,
  watch,
  sharing,
  compression,
  tracing,
})
export default rowstream

export type { RowStream } from '../core/rows/row-stream.js'
export { asRole, type RoleOptions } from '../db/kysely/as-role.js'
export { createDb, type CreateDbOptions } from '../db/kysely/create-db.js'
export { expose, type ExposeOptions } from '../db/kysely/expose.js'
export { keyset, type KeysetOptions } from '../db/kysely/keyset.js'
export { keysetPage, type KeysetPage, type KeysetPageOptions } from '../db/kysely/keyset-page.js'
export { RowstreamDialect, type RowstreamDialectConfig } from '../db/kysely/rowstream-dialect.js'
export { sse } from './formats/sse/event.js'
export { serialize, type SerializeOptions } from './serialize.js'
export { watchAll } from './watch/index.js'
export type { RowstreamOptions, StreamOptions } from './plugin/options.js'
