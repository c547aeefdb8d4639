import { errorAt } from './place.js'
import type { Scanner } from './scanner.js'
import { findColumn } from './source-names.js'
import type { FieldPath, PathStep } from './tree.js'

const BARE_NAME = /(?:(?!->)[^.,:()!"\0])+/y
const BARE_KEY = /(?:(?!->)[^.,:()"\0])+/y
const NAME_END = /^(?:$|[.,:)]|->)/
const INDEX = /-?\d{1,9}(?=\s*(?:$|[.,:)]|->))/y

/** `column`, or `column->key->>0`. */
export function parseField(scanner: Scanner): FieldPath {
  const { place } = scanner
  const column = parseColumn(scanner)
  // A misspelled name is a likelier cause than whatever would be wrong after it.
  if (!scanner.source.hasOtherNames) findColumn(scanner.source, column, place)
  const steps: PathStep[] = []
  while (scanner.sees('->')) steps.push(parseStep(scanner))
  return { column, steps, place }
}

/** The inverse of `parseField`, with every name quoted. */
export function spellField({ column, steps }: FieldPath): string {
  const spellStep = ({ key, asText }: PathStep): string =>
    (asText ? '->>' : '->') + (typeof key === 'number' ? key : quote(key))
  return quote(column) + steps.map(spellStep).join('')
}

export function quote(name: string): string {
  return `"${name.replace(/["\\]/g, '\\$&')}"`
}

function parseStep(scanner: Scanner): PathStep {
  const { place } = scanner
  const asText = scanner.match(/->>?/y)?.[0] === '->>'
  const index = scanner.match(INDEX)?.[0]
  const key =
    index === undefined
      ? parseName(scanner, 'a JSON key or an array index', BARE_KEY)
      : Number(index)
  return { key, asText, place }
}

/** A name with punctuation in it needs no quotes, as long as it can mean only one column. */
function parseColumn(scanner: Scanner): string {
  const { text, at } = scanner
  const standsHere = (name: string): boolean =>
    scanner.sees(name) && NAME_END.test(text.slice(at + name.length, at + name.length + 2))
  const [shortest] = scanner.source.columns
    .map(({ name }) => name)
    .filter(standsHere)
    .sort((a, b) => a.length - b.length)
  if (shortest === undefined || scanner.sees('"')) return parseName(scanner, 'a column name')
  scanner.take(shortest)
  return shortest
}

/** A name in quotes, or up to the next punctuation. */
export function parseName(scanner: Scanner, what: string, bare = BARE_NAME): string {
  scanner.skipSpace()
  const { place } = scanner
  const name = scanner.quoted() ?? scanner.match(bare)?.[0].trimEnd()
  if (name === undefined || name.includes('\0')) throw errorAt(place, `expected ${what}`)
  return name
}

/** Whether a column stands here whose name could be taken for a call or an embed. */
export function seesPunctuatedColumn(scanner: Scanner): boolean {
  return scanner.source.columns.some(({ name }) => /[(!]/.test(name) && scanner.sees(name))
}
