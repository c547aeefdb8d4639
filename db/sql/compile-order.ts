import { shown } from '../../core/errors.js'
import { errorAt } from '../../core/query/place.js'
import { columnPath, embedNamed, type OrderItem } from '../../core/query/tree.js'
import { hasOneOffset } from '../connection/zone-names.js'
import { compileField, followSteps, forComparison, withoutHidden } from './compile-field.js'
import type { Level } from './level.js'
import type { Expression, OrderTerm, SelectClauses } from './selection.js'
import type { Source } from './source.js'

type Ordering = Pick<SelectClauses, 'order' | 'unique'>
type Zone = string | undefined

/** The order of rows that are not grouped. */
export function compileOrder(level: Level, zone: Zone): Ordering {
  const asked = level.tree.order.map((item) => {
    const term = termFor(orderedValue(item, level, zone), item)
    if (canBeFiltered(item, level)) term.field = item.field
    return term
  })
  return completeOrder(asked, level, zone)
}

export function termFor(value: Expression, { descending, nullsFirst }: OrderItem): OrderTerm {
  const { sql, type, nullable } = forComparison(value)
  const clock = value.clock && hasOneOffset(value.clock.zone) ? value.clock : undefined
  return { sql, type, nullable, clock, descending, nullsFirst }
}

/** The order that was asked for, and after it as much of a key as it takes to leave no ties. */
export function completeOrder(
  asked: readonly OrderTerm[],
  { source, embeds }: Pick<Level, 'source' | 'embeds'>,
  zone: Zone,
): Ordering {
  const termsOf = (key: readonly string[]): OrderTerm[] =>
    key.map((name) => {
      const item = { field: columnPath(name), descending: false, nullsFirst: false }
      const term = termFor(compileField(item.field, source, zone), item)
      if (canBeFiltered(item, { source, embeds })) term.field = item.field
      return term
    })
  const covers = (terms: readonly OrderTerm[], key: readonly string[]): boolean =>
    termsOf(key).every(({ sql }) => terms.some((term) => term.sql === sql))

  const hasTies = source.keys.length > 0 && !source.keys.some((key) => covers(asked, key))
  const terms = hasTies ? [...asked, ...termsOf(source.keys[0])] : asked
  const order = terms.filter(
    (term, index) => terms.findIndex(({ sql }) => sql === term.sql) === index,
  )
  if (source.provenKeys.some((key) => covers(order, key))) return { order, unique: 'proven' }
  return { order, unique: source.keys.length > 0 ? 'claimed' : false }
}

/** The value of each row that an item names: an embed's field, a column, or else an output. */
export function orderedValue(item: OrderItem, level: Level, zone: Zone): Expression {
  const { field } = item
  if (item.embed) return embeddedValue(item, item.embed, level)
  if (item.isSourcesOwn) return compileField(field, level.source, zone)
  const source = withoutHidden(level.source)
  const output = level.outputs.find(({ name, aggregate }) => name === field.column && !aggregate)
  if (output && !hasColumn(source, field.column)) return followSteps(output, field, zone)
  return compileField(field, source, zone)
}

function embeddedValue(
  { field }: OrderItem,
  { name, place }: NonNullable<OrderItem['embed']>,
  { embeds }: Level,
): Expression {
  const embed = embedNamed(embeds, name)
  if (!embed) {
    throw errorAt(place, `${shown(name)} is not embedded`, {
      hint: `Add it to select. ${name}() adds no field.`,
    })
  }
  const value = embed.orderedBy?.get(field)
  if (value) return value
  throw errorAt(place, `a row may have many of ${shown(name)}, so they cannot order it`, {
    hint: `Order them among themselves with ${name}.order=, or order by an aggregate, as in select=...${name}(n:count())&order=n.`,
  })
}

function hasColumn({ columns }: Source, name: string): boolean {
  return columns.some((column) => column.name === name)
}

/** A computed column may give another value each time, and an embed takes `is.null` for itself. */
function canBeFiltered(
  { field, embed }: OrderItem,
  { source, embeds }: Pick<Level, 'source' | 'embeds'>,
): boolean {
  if (embed || embedNamed(embeds, field.column)) return false
  return source.columns.some(({ name, computed }) => name === field.column && !computed)
}
