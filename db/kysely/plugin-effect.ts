// What must stay true: rows skip a plugin only if it ignores them, or if the code that would see
// them is Kysely's own.

import type { CamelCasePluginOptions, KyselyPlugin } from 'kysely'
import { kyselyCopies } from './kysely-copies.js'
import type { QueryChannel } from './query-channel.js'

/** What a query's plugins do to its rows. */
export interface PluginEffect {
  /** By column: the name that it comes out under, as far as that is known before the first row. */
  names: readonly string[]
  /**
   * `names`: they rename columns, if anything. `keys`: they also rename the keys inside JSON
   * values. `rows`: they must see every row.
   */
  changes: 'names' | 'keys' | 'rows'
  /** Whether they may do anything to rows, such as mask their values or drop them. */
  isUnknown: boolean
}

/** What a `CamelCasePlugin` has, and so its subclasses. */
interface Renaming {
  opt?: CamelCasePluginOptions
  camelCase?(name: string): string
}

/** The methods by which each of Kysely's own plugins deals with rows. */
const ROW_METHODS = {
  CamelCasePlugin: ['transformResult', 'mapRow', 'camelCase'],
  ParseJSONResultsPlugin: ['transformResult'],
}

/** The methods of another copy of Kysely are other functions, but have the same source. */
function actsAs(plugin: KyselyPlugin, name: keyof typeof ROW_METHODS): boolean {
  return kyselyCopies.some((copy) =>
    ROW_METHODS[name].every(
      (method) =>
        String(Reflect.get(plugin, method)) === String(Reflect.get(copy[name].prototype, method)),
    ),
  )
}

/**
 * The options of a query's plugins, if they do the same to the rows of every caller. A plugin that
 * leaves results alone has had its say in the SQL.
 */
export async function describePlugins(channel: QueryChannel): Promise<unknown[] | undefined> {
  const options: unknown[] = []
  for (const plugin of channel.plugins) {
    if (actsAs(plugin, 'CamelCasePlugin')) options.push((plugin as Renaming).opt)
    else if (!(await channel.ignoresRows(plugin))) return undefined
  }
  return options
}

/** `columns` are PostgreSQL's names for the query's output. */
export async function pluginEffect(
  channel: QueryChannel,
  columns: readonly string[],
): Promise<PluginEffect> {
  const effect: PluginEffect = { names: columns, changes: 'names', isUnknown: false }
  for (const plugin of channel.plugins) {
    const renaming = plugin as Renaming
    if (actsAs(plugin, 'CamelCasePlugin')) {
      const renamesKeys = !renaming.opt?.maintainNestedObjectKeys
      if (renamesKeys && effect.changes === 'names') effect.changes = 'keys'
    } else if (actsAs(plugin, 'ParseJSONResultsPlugin')) {
      effect.changes = 'rows'
    } else if (await channel.ignoresRows(plugin)) {
      continue
    } else {
      effect.changes = 'rows'
      effect.isUnknown = true
    }
    effect.names = effect.names.map((name) => renaming.camelCase?.(name) ?? name)
  }
  const losesColumn = new Set(effect.names).size < columns.length
  return losesColumn ? { names: columns, changes: 'rows', isUnknown: true } : effect
}
