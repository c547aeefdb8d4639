import { parseField } from './parse-field.js'
import { Scanner } from './scanner.js'
import type { SelectItem } from './tree.js'
import type { SourceNames } from './source-names.js'

const ALIAS = /\s*(?:"(?<quoted>(?:[^"\\]|\\.)+)"|(?<bare>[^.,:()!"]+?))\s*:(?!:)\s*/sy
/**
 * It goes into SQL unquoted, so that `int` and `bigint` are understood. One word cannot be anything
 * but a type there.
 */
const TYPE_NAME = /[a-z_][a-z\d_]*(?:\[\])?/iy
const AGGREGATE = /[^,()]*?\b(?:count|sum|avg|min|max)\(\)/y
const EMBEDDING = /\.\.\.|[^,()"]*[(!]/y

/** The value of `select=`. */
export function parseSelect(text: string, source: SourceNames): SelectItem[] {
  const scanner = new Scanner(text.trim() === '' ? '*' : text, 'select', source)
  const items = scanner.list(() => {
    const item = parseItem(scanner)
    scanner.skipSpace()
    return item
  })
  scanner.expectEnd('"," or the end')
  return items
}

function parseItem(scanner: Scanner): SelectItem {
  const { place } = scanner
  if (scanner.match(/\s*\*/y)) return { kind: 'all', place }
  const alias = parseAlias(scanner)
  refuseUnsupported(scanner)
  const field = parseField(scanner)
  return { kind: 'field', field, alias, cast: parseCast(scanner), place }
}

function parseAlias(scanner: Scanner): string | undefined {
  const { bare, quoted } = scanner.match(ALIAS)?.groups ?? {}
  return bare ?? quoted?.replace(/\\(.)/gs, '$1')
}

function parseCast(scanner: Scanner): string | undefined {
  if (!scanner.take('::')) return undefined
  const name = scanner.match(TYPE_NAME)?.[0]
  if (!name) throw scanner.error('expected the name of a type')
  return name
}

function refuseUnsupported(scanner: Scanner): void {
  if (scanner.source.columns.some(({ name }) => /[(!]/.test(name) && scanner.sees(name))) return
  const details = {
    code: 'NOT_SUPPORTED',
    hint: 'Put the query in a view or a saved report.',
  } as const
  if (scanner.peek(AGGREGATE)) throw scanner.error('aggregates are not supported', details)
  if (scanner.peek(EMBEDDING)) {
    throw scanner.error('embedding other tables is not supported', details)
  }
}
