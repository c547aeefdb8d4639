import { parseField, parseName, seesPunctuatedColumn } from './parse-field.js'
import type { Scanner } from './scanner.js'
import type { OrderItem } from './tree.js'

const EMBEDDED_FIELD = /\s*(?:"(?:[^"\\]|\\.)*"|[^.,:()!"]+)\(/sy

/** The value of `order=`. */
export function parseOrder(scanner: Scanner): OrderItem[] {
  const items = scanner.list(() => parseItem(scanner))
  scanner.expectEnd('.asc, .desc, .nullsfirst, .nullslast, "," or the end')
  return items
}

function parseItem(scanner: Scanner): OrderItem {
  const isEmbedded = scanner.peek(EMBEDDED_FIELD) && !seesPunctuatedColumn(scanner)
  const target = isEmbedded ? parseEmbeddedField(scanner) : { field: parseField(scanner) }
  const descending = scanner.match(/\.(asc|desc)\b/y)?.[1] === 'desc'
  const nulls = scanner.match(/\.nulls(first|last)\b/y)?.[1]
  scanner.skipSpace()
  return { descending, nullsFirst: nulls ? nulls === 'first' : descending, ...target }
}

/** `embed(field)`. */
function parseEmbeddedField(scanner: Scanner): Pick<OrderItem, 'embed' | 'field'> {
  const { place } = scanner
  const name = parseName(scanner, 'the name of an embed')
  scanner.expect('(')
  const inside = scanner.forSource({ name, columns: [], forbidden: [], hasOtherNames: true })
  const field = parseField(inside)
  inside.expect(')')
  scanner.at = inside.at
  return { embed: { name, place }, field }
}
