import { DefaultQueryExecutor, type KyselyPlugin } from 'kysely'
import type { AnyQuery } from './query-nodes.js'

const PROBE: KyselyPlugin = {
  transformQuery: ({ node }) => node,
  transformResult: async ({ result }) => result,
}
let probed: readonly KyselyPlugin[] | undefined

// A builder keeps its executor private, and what a plugin does to rows cannot be told from outside.
// This wrapper changes nothing: it only notes the plugins when the probe is added to them.
const { withPlugin } = DefaultQueryExecutor.prototype
DefaultQueryExecutor.prototype.withPlugin = function (plugin) {
  if (plugin === PROBE) probed = this.plugins
  return withPlugin.call(this, plugin)
}

/** Nothing if the query comes from another copy of Kysely. */
export function pluginsOf(query: AnyQuery): readonly KyselyPlugin[] | undefined {
  probed = undefined
  query.withPlugin(PROBE)
  return probed
}
