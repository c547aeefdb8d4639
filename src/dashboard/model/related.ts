// Links along foreign keys.

import type { ListedRelationship } from '../../../routes/listings.js'
import { hashOf, plainView, type View } from '../view.js'
import { plainText } from './cell-text.js'
import { type Column, ownColumn } from './columns.js'
import { filterOfTest } from './filter.js'
import type { Question } from './question.js'
import { isToOne, type Row, siblingPath, type Source } from './source.js'

/** The fragment of the rows that `row` is related to, if it shows all of the foreign key. */
export function relatedHash(
  { view }: Question,
  relationship: ListedRelationship,
  columns: readonly Column[],
  row: Row,
): string | undefined {
  if (relationship.junction) return undefined
  const filters = []
  for (const { from, to } of relationship.columns) {
    const shown = columns.find((column) => ownColumn(column) === from)
    const value = shown ? (row[shown.name] ?? null) : null
    if (value === null) return undefined
    filters.push(filterOfTest({ column: to }, `eq.${plainText(value)}`))
  }
  return hashOf({
    ...plainView(siblingPath(view.path, relationship.table), view.query.get('_tz')),
    filters,
  })
}

/** What tells a link from others to the same table. One foreign key may lead there both ways. */
export function relationLabel({ relationships }: Source, own: ListedRelationship): string {
  const names = ({ columns }: ListedRelationship, end: 'from' | 'to'): string =>
    columns.map((pair) => pair[end]).join(', ')
  const goesBothWays = relationships.some(
    (other) =>
      other !== own &&
      other.table === own.table &&
      names(other, 'from') === names(own, 'to') &&
      names(other, 'to') === names(own, 'from'),
  )
  if (goesBothWays) return `whose ${names(own, 'to')} is this ${names(own, 'from')}`
  return `by ${names(own, isToOne(own) ? 'from' : 'to')}`
}

/** The foreign key that a column's cells link along. */
export function parentOf({ source }: Question, column: Column): ListedRelationship | undefined {
  const name = ownColumn(column)
  const isWholeKey = source.key?.length === 1 && source.key[0] === name
  return source.relationships.find(
    ({ cardinality, columns }) =>
      (cardinality === 'many-to-one' || (cardinality === 'one-to-one' && !isWholeKey)) &&
      columns.some(({ from }) => from === name),
  )
}

/** The view of just the row that is open, unless the URL's `_row` is no key of this source. */
export function rowViewOf({ source, view }: Question): View | undefined {
  const values = parsedList(view.row ?? '')
  if (!source.key || values.length !== source.key.length) return undefined
  const filters = source.key.map((column, nth) => filterOfTest({ column }, `eq.${values[nth]}`))
  return { ...plainView(source.path, view.query.get('_tz')), filters }
}

function parsedList(json: string): unknown[] {
  try {
    return [JSON.parse(json) as unknown].flat()
  } catch {
    return []
  }
}
