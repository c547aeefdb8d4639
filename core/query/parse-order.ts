import { parseField } from './parse-field.js'
import { Scanner } from './scanner.js'
import type { OrderItem } from './tree.js'
import type { SourceNames } from './source-names.js'

const EMBEDDED_COLUMN = /[^,"]*\(/y

/** The value of `order=`. */
export function parseOrder(text: string, source: SourceNames): OrderItem[] {
  const scanner = new Scanner(text, 'order', source)
  const items = scanner.list(() => parseItem(scanner))
  scanner.expectEnd('.asc, .desc, .nullsfirst, .nullslast, "," or the end')
  return items
}

function parseItem(scanner: Scanner): OrderItem {
  const startsWithColumn = scanner.source.columns.some(({ name }) => scanner.sees(name))
  if (!startsWithColumn && scanner.peek(EMBEDDED_COLUMN)) {
    throw scanner.error('ordering by an embedded table is not supported', { code: 'NOT_SUPPORTED' })
  }
  const field = parseField(scanner)
  const descending = scanner.match(/\.(asc|desc)\b/y)?.[1] === 'desc'
  const nulls = scanner.match(/\.nulls(first|last)\b/y)?.[1]
  scanner.skipSpace()
  return { field, descending, nullsFirst: nulls ? nulls === 'first' : descending }
}
