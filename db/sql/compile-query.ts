import { shown } from '../../core/errors.js'
import { errorAt } from '../../core/query/place.js'
import type { QueryTree, SelectItem } from '../../core/query/tree.js'
import type { Link } from '../connection/link.js'
import { castTarget } from './casts.js'
import { compileCondition } from './compile-condition.js'
import { columnOutput, compileField } from './compile-field.js'
import { compileOrder } from './compile-order.js'
import type { OutputColumn, Selection } from './selection.js'
import type { Source } from './source.js'
import { castInZone, isRelative } from './time-zone.js'

/**
 * Makes SQL of a query tree, for any source. It asks the database only about casts and unusually
 * spelled times.
 */
export async function compileQuery(
  link: Link,
  source: Source,
  tree: QueryTree,
  signal?: AbortSignal,
): Promise<Selection> {
  const columns = await compileSelect(link, source, tree.select, signal)
  const parameters = source.parameters.copy()
  const where = tree.where.map((condition) =>
    compileCondition(condition, source, parameters, link.zone),
  )
  const { order, unique } = compileOrder(tree.order, source, link.zone)
  await parameters.spellForAnyZone(link, signal)
  const { limit, offset, blame } = tree
  return {
    source,
    columns,
    where,
    parameters,
    order,
    unique,
    limit,
    offset,
    blame,
    fleeting: parameters.given.some(isRelative),
  }
}

async function compileSelect(
  link: Link,
  source: Source,
  items: readonly SelectItem[],
  signal?: AbortSignal,
): Promise<OutputColumn[]> {
  const byName = new Map<string, OutputColumn>()
  for (const item of items) {
    for (const column of await compileItem(link, source, item, signal)) {
      const earlier = byName.get(column.name)
      if (earlier && earlier.sql !== column.sql) {
        throw errorAt(item.place, `two fields would be named ${shown(column.name)}`, {
          hint: 'Give one another name, as in name:column.',
        })
      }
      byName.set(column.name, column)
    }
  }
  return [...byName.values()]
}

async function compileItem(
  link: Link,
  source: Source,
  item: SelectItem,
  signal?: AbortSignal,
): Promise<OutputColumn[]> {
  if (item.kind === 'all') return source.columns.filter(({ hidden }) => !hidden).map(columnOutput)
  const field = compileField(item.field, source, link.zone)
  const name = item.alias ?? field.name
  if (item.cast === undefined) return [{ ...field, name }]
  const type = await castTarget(link, item.cast, signal)
  return [
    {
      name,
      sql: castInZone(field.sql, field.type, item.cast, type, link.zone),
      type,
      nullable: true,
    },
  ]
}
