import type { OrderTerm, Selection } from '../sql/selection.js'
import { columnField, type Field, forComparison, parseField } from './field.js'
import type { Relation } from './relation.js'
import { Scanner } from './scanner.js'

export type OrderedField = Field & OrderTerm

/** The terms of `order=`, and after them as much of a key as it takes to leave no ties. */
export function parseOrder(
  text: string | undefined,
  relation: Relation,
): { order: OrderedField[]; unique: Selection['unique'] } {
  const asked = text === undefined ? [] : parseTerms(new Scanner(text, 'order'), relation)
  const fieldOf = (name: string): Field =>
    columnField(relation.columns.find((column) => column.name === name)!)
  const coversOneOf = (terms: OrderedField[], keys: Relation['keys']): boolean =>
    keys.some((key) => key.every((name) => terms.some((term) => term.sql === fieldOf(name).sql)))
  const appended = coversOneOf(asked, relation.keys) ? [] : (relation.keys[0] ?? [])
  const terms = [
    ...asked,
    ...appended.map((name) => ({ ...fieldOf(name), descending: false, nullsFirst: false })),
  ]
  const order = terms.filter(
    ({ sql }, index) => terms.findIndex((term) => term.sql === sql) === index,
  )
  if (coversOneOf(order, relation.provenKeys)) return { order, unique: 'proven' }
  return { order, unique: relation.keys.length > 0 && 'claimed' }
}

function parseTerms(scanner: Scanner, relation: Relation): OrderedField[] {
  const terms = scanner.list(() => {
    if (
      !relation.columns.some(({ name }) => scanner.sees(name)) &&
      /^[^,"]*\(/.test(scanner.text.slice(scanner.at))
    ) {
      throw scanner.error('ordering by an embedded table is not supported', {
        code: 'NOT_SUPPORTED',
      })
    }
    const field = forComparison(parseField(scanner, relation))
    const descending = scanner.match(/\.(asc|desc)\b/y)?.[1] === 'desc'
    const nulls = scanner.match(/\.nulls(first|last)\b/y)?.[1]
    scanner.skipSpace()
    return { ...field, descending, nullsFirst: nulls ? nulls === 'first' : descending }
  })
  scanner.expectEnd('.asc, .desc, .nullsfirst, .nullslast, "," or the end')
  return terms
}
