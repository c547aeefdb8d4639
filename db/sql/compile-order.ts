import { columnPath, type OrderItem } from '../../core/query/tree.js'
import { compileField, forComparison } from './compile-field.js'
import type { OrderTerm, Selection } from './selection.js'
import type { Source } from './source.js'

type Key = readonly string[]

/** The order that was asked for, and after it as much of a key as it takes to leave no ties. */
export function completeOrder(asked: readonly OrderItem[], source: Source): OrderItem[] {
  if (source.keys.length === 0 || source.keys.some((key) => covers(asked, key))) return [...asked]
  return [
    ...asked,
    ...source.keys[0].map((name) => ({
      field: columnPath(name),
      descending: false,
      nullsFirst: false,
    })),
  ]
}

export function compileOrder(
  asked: readonly OrderItem[],
  source: Source,
  zone: string | undefined,
): Pick<Selection, 'order' | 'unique'> {
  const items = completeOrder(asked, source)
  const terms = items.map(({ field, descending, nullsFirst }): OrderTerm => {
    const { sql, type, nullable } = forComparison(compileField(field, source, zone))
    return { sql, type, nullable, descending, nullsFirst }
  })
  const order = terms.filter(
    (term, index) => terms.findIndex(({ sql }) => sql === term.sql) === index,
  )
  if (source.provenKeys.some((key) => covers(items, key))) return { order, unique: 'proven' }
  return { order, unique: source.keys.length > 0 ? 'claimed' : false }
}

function covers(items: readonly OrderItem[], key: Key): boolean {
  return key.every((name) =>
    items.some(({ field }) => field.column === name && field.steps.length === 0),
  )
}
