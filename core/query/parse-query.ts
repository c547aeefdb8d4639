import { RowstreamError, shown } from '../errors.js'
import {
  choiceValue,
  onlyValue,
  ORDER_PARAMETER,
  type QueryPairs,
  STREAM_PARAMETERS,
  takeAnyOrder,
  without,
  withoutStreamParameters,
} from './pairs.js'
import { takeWeekStart, WEEK_START_PARAMETER } from './parse-bucket.js'
import { parseCondition, parseHaving } from './parse-condition.js'
import { addressee, namesOf } from './parse-embed.js'
import { parseOrder } from './parse-order.js'
import { type Select, selectOf, type WrittenEmbed, type WrittenItem } from './parse-select.js'
import { Scanner } from './scanner.js'
import type { SourceNames } from './source-names.js'
import type { Query, QueryTree, SelectItem } from './tree.js'

/** The parameters that shape the result. */
export const MODIFIERS = ['select', 'order', 'limit', 'offset']
/** Those that shape groups, unless a column has the name. All others are conditions. */
const GROUP_MODIFIERS = ['_having', '_distinct', '_fill']

/** What a request says about its source, or about one embed. */
interface Written {
  select: Select
  pairs: QueryPairs
  /** What stood before the names in `pairs`, as in `orders.`. */
  prefix: string
}

/** A query string in PostgREST's read grammar. */
export function queryOf(all: QueryPairs): Query {
  return (source) => {
    const select = onlyValue(all, 'select') ?? ''
    const { weekStart, others: ofRows } = takeWeekStart(all)
    const { anyOrder, others } = takeAnyOrder(ofRows)
    const pairs = without(withoutStreamParameters(others), ['select'])
    const tree = parseQuery({ select: selectOf(select), pairs, prefix: '' }, source)
    tree.callerInput = suspects(select, pairs).join(' or ') || undefined
    tree.anyOrder = anyOrder
    tree.weekStart = weekStart
    return tree
  }
}

function parseQuery({ select, pairs, prefix }: Written, source: SourceNames): QueryTree {
  const items = select(source)
  const embeds = items.filter((item) => item.kind === 'embed')
  const isColumn = (name: string): boolean => source.columns.some((known) => known.name === name)
  const addressed = pairs.map((pair) => (isColumn(pair[0]) ? undefined : addressee(pair, embeds)))
  const own = pairs.filter((_, index) => addressed[index] === undefined)

  const withQuery = (embed: WrittenEmbed): SelectItem => {
    const written = {
      select: embed.select,
      pairs: addressed.flatMap((to) => (to?.embed === embed ? [to.pair] : [])),
      prefix: `${prefix}${embed.alias ?? embed.name}.`,
    }
    return { ...embed, query: (embedded) => parseQuery(written, embedded) }
  }

  const groupModifiers = GROUP_MODIFIERS.filter((name) => !isColumn(name))
  const forGroups = own.filter(([name]) => groupModifiers.includes(name))
  const conditions = without(own, [...MODIFIERS, ...groupModifiers])
  // `orders=is.null` is about an embed.
  const filterable = withNames(source, embeds.flatMap(namesOf))
  for (const [name] of conditions) refuseUnknownOption(name, filterable, prefix)
  refuseEmbeddedSelect(own, prefix)

  const withOutputs = items.some(mayNameAnOutput) ? { ...source, hasOtherNames: true } : source
  const parseOne = <T>(
    from: QueryPairs,
    name: string,
    parse: (scanner: Scanner) => T,
  ): T | undefined => {
    const text = onlyValue(from, name)
    return text === undefined ? undefined : parse(new Scanner(text, prefix + name, withOutputs))
  }
  return {
    select: items.map((item) => (item.kind === 'embed' ? withQuery(item) : item)),
    where: conditions.map((pair) => parseCondition(pair, filterable, prefix)),
    distinct: choiceValue(forGroups, '_distinct', ['true', 'false']) === 'true',
    fill: choiceValue(forGroups, '_fill', ['true', 'false']) === 'true',
    having: parseOne(forGroups, '_having', parseHaving),
    order: parseOne(own, 'order', parseOrder) ?? [],
    limit: rowCount(own, 'limit'),
    offset: rowCount(own, 'offset'),
  }
}

/** Whether the item's name in the output may be another than a column's. */
function mayNameAnOutput(item: WrittenItem): boolean {
  if (item.kind !== 'field') return item.kind !== 'all'
  return item.alias !== undefined || item.aggregate !== undefined || item.field.steps.length > 0
}

function withNames(source: SourceNames, names: readonly string[]): SourceNames {
  if (names.length === 0) return source
  return { ...source, columns: [...source.columns, ...names.map((name) => ({ name }))] }
}

/** The parts of a request that could make a statement fail. */
function suspects(select: string, pairs: QueryPairs): string[] {
  const names = without(pairs, ['limit', 'offset']).map(([name]) => name)
  const others = names.filter((name) => name !== 'order')
  const label = (name: string): string =>
    GROUP_MODIFIERS.includes(name) ? name : `the filter ${shown(name)}`
  const all = [/::|\(/.test(select) && 'select', names.includes('order') && 'order']
  return [...new Set([...all.filter((name) => name !== false), ...others.map(label)])]
}

function refuseUnknownOption(name: string, source: SourceNames, prefix: string): void {
  if (!name.startsWith('_') || source.columns.some((column) => name.startsWith(column.name))) return
  if (name === ORDER_PARAMETER) {
    throw new RowstreamError(
      'BAD_QUERY',
      '_order can only be "any", and only for a whole request.',
      {
        hint: 'To order rows, write order=column.desc.',
      },
    )
  }
  if (prefix !== '' && [...STREAM_PARAMETERS, WEEK_START_PARAMETER].includes(name)) {
    throw new RowstreamError('BAD_QUERY', `${name} is only for a whole request, not for an embed.`)
  }
  throw new RowstreamError('BAD_QUERY', `There is no parameter or column ${shown(name)}.`, {
    hint: `Every stream takes ${STREAM_PARAMETERS.join(', ')}. A query also takes ${[...GROUP_MODIFIERS, WEEK_START_PARAMETER, ORDER_PARAMETER].join(', ')}.`,
  })
}

function refuseEmbeddedSelect(pairs: QueryPairs, prefix: string): void {
  if (!pairs.some(([name]) => name === 'select')) return
  throw new RowstreamError('BAD_QUERY', `There is no parameter ${shown(`${prefix}select`)}.`, {
    hint: "An embed's fields stand in its parentheses, as in select=id,orders(id,total).",
  })
}

function rowCount(pairs: QueryPairs, name: string): number | undefined {
  const text = onlyValue(pairs, name)
  if (text === undefined) return undefined
  if (/^\d+$/.test(text) && Number.isSafeInteger(Number(text))) return Number(text)
  throw new RowstreamError(
    'BAD_QUERY',
    `${name} must be a whole number from 0 to ${Number.MAX_SAFE_INTEGER}, not ${shown(text)}.`,
  )
}
