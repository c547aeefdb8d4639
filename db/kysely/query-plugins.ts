// Rows may skip a query's plugins only if it is known what those are, and a builder keeps them
// private. This is the one place where Rowstream looks behind Kysely's interface: for the length of
// one call, it listens in on the executor's `withPlugin`. If that finds nothing, every row is shown
// to the plugins, which is slower and just as right.

import path from 'node:path'
import type { DefaultQueryExecutor, KyselyPlugin } from 'kysely'
import { kyselyCopies } from './kysely-copies.js'
import type { AnyQuery } from './query-nodes.js'

type ExecutorClass = typeof DefaultQueryExecutor

const IDLE_PLUGIN: KyselyPlugin = {
  transformQuery: ({ node }) => node,
  transformResult: async ({ result }) => result,
}

/**
 * By the class of a query's builder: the executor of its copy of Kysely, if that has been found.
 */
const executors = new WeakMap<object, ExecutorClass | undefined>()

/**
 * Nothing if the query comes from a copy of Kysely that cannot be found, as in a bundle with two.
 */
export function pluginsOf(query: AnyQuery): readonly KyselyPlugin[] | undefined {
  if (!executors.has(query.constructor)) {
    const isOfQuery = (executor: ExecutorClass): boolean => listenIn(executor, query) !== undefined
    const known = kyselyCopies.map((copy) => copy.DefaultQueryExecutor)
    const found = known.find(isOfQuery) ?? requiredExecutors().find(isOfQuery)
    executors.set(query.constructor, found)
  }
  const executor = executors.get(query.constructor)
  return executor && listenIn(executor, query)
}

function listenIn(
  { prototype }: ExecutorClass,
  query: AnyQuery,
): readonly KyselyPlugin[] | undefined {
  const { withPlugin } = prototype
  let plugins: readonly KyselyPlugin[] | undefined
  try {
    Reflect.set(
      prototype,
      'withPlugin',
      function (this: DefaultQueryExecutor, plugin: KyselyPlugin) {
        plugins = this.plugins
        return withPlugin.call(this, plugin)
      },
    )
    query.withPlugin(IDLE_PLUGIN)
  } finally {
    Reflect.set(prototype, 'withPlugin', withPlugin)
  }
  return plugins
}

/** For an application in CommonJS that loads Rowstream by `import()`. */
function requiredExecutors(): ExecutorClass[] {
  // Not imported: a bundle's usual banner declares the same name.
  const { createRequire } = process.getBuiltinModule('node:module')
  const { cache } = createRequire(path.resolve('index.js'))
  return Object.entries(cache)
    .filter(([file]) => /[\\/]kysely[^\\/]*[\\/].*default-query-executor\.js$/.test(file))
    .flatMap(
      ([, module]) =>
        (module?.exports as { DefaultQueryExecutor?: ExecutorClass }).DefaultQueryExecutor ?? [],
    )
}
