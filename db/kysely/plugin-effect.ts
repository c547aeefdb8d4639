import { isDeepStrictEqual } from 'node:util'
import type { KyselyPlugin } from 'kysely'
import { identifier } from '../sql/parameters.js'
import type { Row } from '../wire/row-decoder.js'
import { kyselyCopies } from './kysely-copies.js'
import type { QueryChannel } from './query-channel.js'

/** What a query's plugins do to its rows. */
export interface PluginEffect {
  /** By column: the name that it comes out under. */
  names: readonly string[]
  /**
   * `names`: they rename columns, if anything. `keys`: they also rename the keys inside JSON
   * values. `rows`: they may do anything, so they must see every row.
   */
  changes: 'names' | 'keys' | 'rows'
  /** Whether they may replace values, as one that masks does. */
  mayHideValues: boolean
}

const NESTED = { nested_key: 'value', nestedKey2: 'value' }

/** Tempting to a plugin that parses or masks text. */
const markOf = (index: number): string => `["column.${index}@example.com"]`

/** By name too, for a plugin from another copy of Kysely. A subclass may do more. */
function isOfClass(
  { constructor }: KyselyPlugin,
  name: 'CamelCasePlugin' | 'ParseJSONResultsPlugin',
): boolean {
  return kyselyCopies.some((copy) => copy[name] === constructor) || constructor.name === name
}

const onlyRenames = (plugin: KyselyPlugin): boolean => isOfClass(plugin, 'CamelCasePlugin')
const onlyParses = (plugin: KyselyPlugin): boolean => isOfClass(plugin, 'ParseJSONResultsPlugin')

/**
 * The options of a query's plugins, if they do the same to the rows of every caller. A plugin that
 * leaves results alone has had its say in the SQL.
 */
export async function describePlugins(channel: QueryChannel): Promise<unknown[] | undefined> {
  if (!channel.plugins) return undefined
  const options: unknown[] = []
  for (const plugin of channel.plugins) {
    if (onlyRenames(plugin)) options.push((plugin as { opt?: object }).opt)
    else if (await channel.looksAtRows(plugin)) return undefined
  }
  return options
}

/** `columns` are PostgreSQL's names for the query's output. */
export async function pluginEffect(
  channel: QueryChannel,
  columns: readonly string[],
): Promise<PluginEffect> {
  const { plugins } = channel
  const untouched = { names: columns, changes: 'names', mayHideValues: false } as const
  if (plugins?.length === 0) return untouched
  if (!plugins && channel.isOwn && !(await channel.looksAtRows())) return untouched

  const [marked = {}, nested = {}] = await showMadeUpRows(channel, columns)
  const byMark = columns.map((_, index) =>
    Object.keys(marked).find((name) => marked[name] === markOf(index)),
  )
  const keptItsColumns = Object.keys(marked).length === columns.length
  const names = byMark.map(
    (name, index) => name ?? (keptItsColumns ? Object.keys(marked) : columns)[index],
  )
  const keptItsValues = keptItsColumns && !byMark.includes(undefined)
  if (!plugins) return { names, changes: 'rows', mayHideValues: !keptItsValues }

  const readers: KyselyPlugin[] = []
  for (const plugin of plugins) {
    if (!onlyRenames(plugin) && (await channel.looksAtRows(plugin))) readers.push(plugin)
  }
  if (readers.length > 0 || !keptItsValues) {
    return { names, changes: 'rows', mayHideValues: !readers.every(onlyParses) }
  }
  const keptItsKeys = Object.values(nested).every((value) => isDeepStrictEqual(value, NESTED))
  return { names, changes: keptItsKeys ? 'names' : 'keys', mayHideValues: false }
}

/**
 * Gives what the plugins make of a row of marks and, if it can be shown to them, a row of JSON
 * objects.
 */
function showMadeUpRows(channel: QueryChannel, columns: readonly string[]): Promise<Row[]> {
  if (!channel.reachesPlugins) {
    return channel.select(
      columns.map((name, index) => `'${markOf(index)}'::text as ${identifier(name)}`).join(', '),
    )
  }
  const rowOf = (value: (index: number) => unknown): Row =>
    Object.fromEntries(columns.map((name, index) => [name, value(index)]))
  // A plugin may well choke on values of the wrong type.
  return channel.throughPlugins([rowOf(markOf), rowOf(() => ({ ...NESTED }))]).catch(() => [])
}
