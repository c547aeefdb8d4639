// The part of `select=` that the page can edit: columns, related columns, buckets and aggregates.

import { type AggregateName, AGGREGATES } from '../../../core/query/tree.js'
import { BUCKET_SIZE, type BucketSize } from './buckets.js'
import { type Field, NAME, RELATIONSHIP, spelled, unquoted } from './field.js'
import { type Source, typeOf } from './source.js'

/** One column of the output. */
export interface Item {
  /** Missing in a count of rows. */
  field?: Field
  alias?: string
  unit?: BucketSize
  /** Whether the bucket is a date, and not a time. */
  asDate?: boolean
  /** Whether the values are taken as PostgreSQL's text for them. */
  asText?: boolean
  /** Whether money is taken as a plain number. */
  asNumber?: boolean
  aggregate?: AggregateName
  /** Of a percentile, as it is written. */
  fraction?: string
}

const VALUE = [
  String.raw`(?<column>${NAME})`,
  String.raw`(?:\.trunc\((?<unit>${BUCKET_SIZE})\)(?<asDate>::date)?)?`,
  String.raw`(?:(?<asNumber>::numeric)?\.(?<aggregate>${AGGREGATES.join('|')})\((?<fraction>[01]?\.?\d+)?\))?`,
].join('')
const ITEM = new RegExp(String.raw`^(?:(?<alias>${NAME}):)?(?:count\(\)|${VALUE})$`, 'su')
const SPREAD = new RegExp(String.raw`^\.\.\.(?<via>${RELATIONSHIP})\((?<inside>.+)\)$`, 'su')
const TOKEN = /"(?:[^"\\]|\\.)*"|./gs

/** Undefined if the text has something that only a person could have written. */
export function parseSelect(text: string | null, source: Source): Item[] | undefined {
  const items = splitList(text || '*').flatMap((part): (Item | undefined)[] => {
    if (part === '*') return source.columns.map(({ name }) => ({ field: { column: name } }))
    const spread = SPREAD.exec(part)?.groups
    if (!spread) return [parseItem(part, source)]
    return splitList(spread.inside).map((inner) => parseItem(inner, source, spread.via))
  })
  return items.every((item) => item !== undefined) ? items : undefined
}

export function spellSelect(items: readonly Item[]): string {
  const parts: { via?: string; texts: string[] }[] = []
  for (const item of items) {
    const via = item.field?.via
    const last = parts.at(-1)
    if (last && last.via === via) last.texts.push(spellItem(item))
    else parts.push({ via, texts: [spellItem(item)] })
  }
  return parts.map(({ via, texts }) => (via ? `...${via}(${texts.join()})` : texts.join())).join()
}

export function outputName({ alias, aggregate, field }: Item): string {
  return alias ?? aggregate ?? (field as Field).column
}

export const percentOf = (fraction: string): string => String(Number(`${fraction}e2`))

export const isMeasure = (item: Item): boolean => item.aggregate !== undefined

/** Whether `_fill` applies: the items are groups, of which one is a bucket of the source's own. */
export function canFill(items: readonly Item[]): boolean {
  const buckets = items.filter((item) => item.unit && !isMeasure(item))
  return items.some(isMeasure) && buckets.length === 1 && !buckets[0].field?.via
}

/** Gives each item that needs a name one that no column and no other item has. */
export function withNames(items: readonly Item[], source: Source): Item[] {
  const ownFields = source.fields.filter(({ via }) => via === undefined)
  const taken = new Set([
    ...ownFields.map(({ column }) => column),
    ...items.map(({ alias }) => alias),
  ])
  return items.map((item) => {
    const isOwnColumn = !item.field?.via && !item.unit && !item.aggregate
    if (isOwnColumn || item.alias !== undefined) return item
    const wanted = wantedName(item)
    let alias = wanted
    for (let nth = 2; taken.has(alias); nth++) alias = `${wanted}_${nth}`
    taken.add(alias)
    return { ...item, alias }
  })
}

function wantedName({ field, unit, aggregate, fraction }: Item): string {
  if (unit && !/^\d/.test(unit)) return unit
  if (unit) return 'time'
  const table = field?.via
    ?.replace(/[^\p{L}\p{N}]+/gu, ' ')
    .trim()
    .replaceAll(' ', '_')
  const measure = fraction ? `p${percentOf(fraction).replace('.', '_')}` : aggregate
  return [measure, table, field?.column].filter(Boolean).join('_')
}

function parseItem(text: string, source: Source, via?: string): Item | undefined {
  const parts = ITEM.exec(text)?.groups
  if (!parts) return undefined
  const alias = parts.alias === undefined ? undefined : unquoted(parts.alias)
  if (parts.column === undefined) return via ? undefined : { alias, aggregate: 'count' }
  const column = unquoted(parts.column)
  const type = typeOf(source, { column, via })
  if (!type || (parts.asNumber && type.type !== 'money')) return undefined
  return {
    field: { column, via },
    alias,
    unit: parts.unit as BucketSize | undefined,
    asDate: parts.asDate !== undefined,
    asNumber: parts.asNumber !== undefined,
    fraction: parts.fraction,
    aggregate: parts.aggregate as AggregateName | undefined,
  }
}

function spellItem(item: Item): string {
  const { field, alias, unit, asDate, asText, asNumber, aggregate, fraction = '' } = item
  if (!field) return alias && alias !== 'count' ? `${spelled(alias)}:count()` : 'count()'
  return [
    alias !== undefined && `${spelled(alias)}:`,
    spelled(field.column),
    unit && `.trunc(${unit})`,
    asDate && '::date',
    asText && '::text',
    asNumber && '::numeric',
    aggregate && `.${aggregate}(${fraction})`,
  ]
    .filter(Boolean)
    .join('')
}

/** Splits at the commas that are outside quotes and parentheses. */
function splitList(text: string): string[] {
  const parts = ['']
  let depth = 0
  for (const [token] of text.matchAll(TOKEN)) {
    if (token === '(') depth++
    if (token === ')') depth--
    if (token === ',' && depth === 0) parts.push('')
    else parts[parts.length - 1] += token
  }
  return parts.map((part) => part.trim())
}
