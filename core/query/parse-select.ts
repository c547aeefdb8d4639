import { plainNumber } from './pairs.js'
import { bucketOf } from './parse-bucket.js'
import { type EmbedHead, parseEmbedHead, skipEmbedBody } from './parse-embed.js'
import { parseField } from './parse-field.js'
import { errorAt } from './place.js'
import { Scanner } from './scanner.js'
import type { SourceNames } from './source-names.js'
import {
  type Aggregate,
  type AggregateName,
  AGGREGATES,
  type Change,
  type Embed,
  type SelectItem,
  type TypeName,
} from './tree.js'

/** A select list that is waiting for its source's names. */
export type Select = (source: SourceNames) => WrittenItem[]

/** An embed as `select` has it. Other parameters hold the rest of its query. */
export type WrittenEmbed = Omit<Embed, 'query'> & { select: Select }
export type WrittenItem = Exclude<SelectItem, Embed> | WrittenEmbed

const ALIAS = /(?:"(?<quoted>(?:[^"\\]|\\.)+)"|(?<bare>[^.,:()!"]+?))\s*:(?!:)\s*/sy
/**
 * It goes into SQL unquoted, so that `int` and `bigint` are understood. One word, or `numeric` with
 * its digits, cannot be anything but a type there.
 */
const TYPE_NAME = /(?:(?:numeric|decimal)\(\d{1,4}(?:, ?-?\d{1,4})?\)|[a-z_][a-z\d_]*)(?:\[\])?/iy
const COUNT_CALL = /count\(\)/y
const BARE_COUNT = /count\s*(?=$|[,)]|::)/y
const BUCKET = /\.trunc\((?<size>[^()]*)\)/y
const CALL = /\.(?<name>\w+)\((?<argument>[^()]*)\)/y

/** The value of `select=`. */
export function selectOf(text: string): Select {
  return (source) => {
    const scanner = new Scanner(text.trim() === '' ? '*' : text, 'select', source)
    const items = parseItems(scanner)
    scanner.expectEnd('"," or the end')
    return items
  }
}

function parseItems(scanner: Scanner): WrittenItem[] {
  return scanner.list(() => {
    scanner.skipSpace()
    const item = parseItem(scanner)
    scanner.skipSpace()
    return item
  })
}

function parseItem(scanner: Scanner): WrittenItem {
  const { place } = scanner
  if (scanner.take('*')) return { kind: 'all', place }
  const alias = parseAlias(scanner)
  if (takeRowCount(scanner)) {
    const aggregate = { name: 'count', cast: parseCast(scanner), place } as const
    return { kind: 'count', alias, aggregate, place }
  }
  const head = parseEmbedHead(scanner)
  if (head) return { kind: 'embed', alias, place, ...head, select: parseEmbedBody(scanner, head) }
  const field = parseField(scanner)
  const changes = parseChanges(scanner)
  return { kind: 'field', field, alias, changes, aggregate: parseAggregate(scanner), place }
}

function parseAlias(scanner: Scanner): string | undefined {
  const { place } = scanner
  const { bare, quoted } = scanner.match(ALIAS)?.groups ?? {}
  const alias = bare ?? quoted?.replace(/\\(.)/gs, '$1')
  if (alias !== undefined && scanner.sees('...')) {
    throw errorAt(place, 'a spread has no name of its own', {
      hint: 'Rename its fields instead, as in ...customers(customer:name).',
    })
  }
  return alias
}

/** Without parentheses, `count` is a column if there is one. */
function takeRowCount(scanner: Scanner): boolean {
  const isColumn = (name: string): boolean =>
    scanner.source.forbidden.includes(name) ||
    scanner.source.columns.some((column) => column.name === name)
  if (!isColumn('count()') && scanner.match(COUNT_CALL)) return true
  return !isColumn('count') && scanner.match(BARE_COUNT) !== undefined
}

/** The list in parentheses is skipped, and parsed once its table is known. */
function parseEmbedBody(scanner: Scanner, { name }: EmbedHead): Select {
  const start = scanner.at
  skipEmbedBody(scanner, name)
  return (source) => {
    const inside = scanner.forSource(source)
    inside.at = start
    if (inside.match(/\s*\)/y)) return []
    const items = parseItems(inside)
    inside.expect(')', '"," or ")"')
    return items
  }
}

/** `::type.trunc(unit)::type`, each part of which may be left out. */
function parseChanges(scanner: Scanner): Change[] {
  const changes: Change[] = []
  const takeCast = (): void => {
    const type = parseCast(scanner)
    if (type !== undefined) changes.push({ kind: 'cast', type })
  }
  takeCast()
  const { place } = scanner
  const size = scanner.match(BUCKET)?.groups?.size
  if (size === undefined) return changes
  changes.push(bucketOf(size, place))
  takeCast()
  return changes
}

function parseAggregate(scanner: Scanner): Aggregate | undefined {
  const { place } = scanner
  const call = scanner.match(CALL)?.groups
  if (!call) return undefined
  const name = call.name as AggregateName
  if (!AGGREGATES.includes(name)) {
    throw errorAt(place, `there is no aggregate ${name}()`, {
      hint: `The aggregates are: ${AGGREGATES.join(', ')}.`,
    })
  }
  if (name === 'percentile') {
    const fraction = plainNumber(call.argument)
    if (fraction <= 1) return { name, fraction, cast: parseCast(scanner), place }
    throw errorAt(place, 'percentile() takes a fraction from 0 to 1, as in percentile(0.9)')
  }
  if (call.argument !== '') throw errorAt(place, `${name}() takes no argument`)
  return { name, cast: parseCast(scanner), place }
}

function parseCast(scanner: Scanner): TypeName | undefined {
  if (!scanner.take('::')) return undefined
  const name = scanner.match(TYPE_NAME)?.[0]
  if (!name) throw scanner.error('expected the name of a type')
  if (scanner.sees('(')) {
    throw scanner.error('only numeric takes a precision and a scale, as in ::numeric(12,2)')
  }
  return name
}
