// Rows may skip a query's plugins only if it is known what those are, and Rowstream's own
// statements must skip them always. Both need the query's executor, which a builder keeps private.
// So for the length of one synchronous call, this listens in on a function that the builder hands
// its executor to.

import type { KyselyPlugin, QueryExecutor } from 'kysely'
import { RowstreamError } from '../../core/errors.js'
import { kyselyCopies } from './kysely-copies.js'
import type { AnyQuery } from './query-nodes.js'

const IDLE_PLUGIN: KyselyPlugin = {
  transformQuery: ({ node }) => node,
  transformResult: async ({ result }) => result,
}

export function executorOf(query: AnyQuery): QueryExecutor {
  for (const { DefaultQueryExecutor } of kyselyCopies) {
    const call = overhear(DefaultQueryExecutor.prototype, 'withPlugin', () =>
      query.withPlugin(IDLE_PLUGIN),
    )
    if (call) return call.target as QueryExecutor
  }
  // The classes of any other copy of Kysely are out of reach, but a builder freezes its properties.
  const properties = overhear(Object, 'freeze', () => query.clearLimit())?.argument
  const { executor: queryExecutor } = (properties ?? {}) as { executor?: QueryExecutor }
  if (queryExecutor) return queryExecutor
  throw new RowstreamError('BAD_KEYSET', 'The query is not from a version of Kysely that is known.')
}

/** The last call of a method that `action` leads to. */
function overhear(
  holder: object,
  name: string,
  action: () => void,
): { target: unknown; argument: unknown } | undefined {
  const method = Reflect.get(holder, name) as (argument: unknown) => unknown
  let call: ReturnType<typeof overhear>
  Reflect.set(holder, name, function (this: unknown, argument: unknown) {
    call = { target: this, argument }
    return method.call(this, argument)
  })
  try {
    action()
  } finally {
    Reflect.set(holder, name, method)
  }
  return call
}
