import { isDeepStrictEqual } from 'node:util'
import { isJson } from '../catalog/column-types.js'
import { identifier } from '../sql/parameters.js'
import type { Selection } from '../sql/selection.js'
import type { Row } from '../wire/row-decoder.js'
import type { QueryChannel } from './query-channel.js'

/** What a query's plugins do to its rows. */
interface PluginEffect {
  /** The selection, with its columns named as the plugins name them. */
  renamed: Selection
  /** Whether they may do more than rename columns, such as rename the keys inside JSON values. */
  transforms: boolean
}

/** The names are found by showing the plugins a made-up row. */
export async function pluginEffect(
  channel: QueryChannel,
  selection: Selection,
): Promise<PluginEffect> {
  if (channel.plugins?.length === 0) return { renamed: selection, transforms: false }
  const { columns } = selection
  // Tempting to a plugin that parses or masks text, for when the plugins themselves are out of
  // reach.
  const marks = columns.map((_, index) => `["column.${index}@example.com"]`)
  const rowOf = (values: unknown[]): Row =>
    Object.fromEntries(columns.map(({ name }, index) => [name, values[index]]))
  const nested = { nested_key: 'value', nestedKey2: 'value' }
  const [marked = {}, withJson = {}] = channel.plugins
    ? // A plugin may well choke on values of the wrong type.
      await channel
        .throughPlugins([rowOf(marks), rowOf(columns.map(() => ({ ...nested })))])
        .catch(() => [])
    : await channel.select(
        columns
          .map(({ name }, index) => `'${marks[index]}'::text as ${identifier(name)}`)
          .join(', '),
      )

  const entries = Object.entries(marked)
  const names = marks.map((mark) => entries.find(([, value]) => value === mark)?.[0])
  const renamed = {
    ...selection,
    columns: columns.map((column, index) => ({ ...column, name: names[index] ?? column.name })),
  }
  if (
    entries.length !== names.length ||
    names.includes(undefined) ||
    (await channel.mayChangeValues())
  ) {
    return { renamed, transforms: true }
  }
  if (Object.values(withJson).every((value) => isDeepStrictEqual(value, nested))) {
    return { renamed, transforms: false }
  }
  return { renamed, transforms: columns.some(({ type }) => isJson(type)) }
}
