// A view, read with the knowledge of its source, and the edits that need that knowledge.

import { type View, withParameters } from '../view.js'
import { filledByDefault } from './buckets.js'
import { type Column, columnsOf, ownColumn } from './columns.js'
import { NAME, quoted, spelled, unquoted } from './field.js'
import { filterOfTest, fitted } from './filter.js'
import {
  canFill,
  isMeasure,
  type Item,
  outputName,
  parseSelect,
  spellSelect,
  withNames,
} from './select.js'
import type { Source } from './source.js'

export interface Question {
  source: Source
  view: View
  /** Undefined, as are the columns, if `select` is more than the page can edit. */
  items: Item[] | undefined
  columns: readonly Column[] | undefined
  isSummary: boolean
  /** Whether `/live` can give these rows, and an update can find the row that it replaces. */
  canBeLive: boolean
}

export interface Order {
  name: string
  descending: boolean
}

const ORDER = new RegExp(String.raw`^(${NAME})(?:\.(asc|desc))?(?:\.nulls(?:first|last))?$`, 'su')

export function questionOf(source: Source, given: View): Question {
  const inWords = source.queryable ? withFiltersInWords(given, source) : given
  const items = parseSelect(given.query.get('select'), source)
  const view = items && canFill(items) ? filledByDefault(inWords) : inWords
  const columns = items && columnsOf(items, source)
  const isSummary = items?.some(isMeasure) ?? false
  const fields = [...(items ?? []), ...view.filters].map(({ field }) => field)
  const canBeLive = source.live && !isSummary && !fields.some((field) => field?.via)
  view.live &&= canBeLive
  return { source, view, items, columns, isSummary, canBeLive }
}

/** The names that the source's key has in the result, if all of it is there. */
export function shownKey({ source, columns, isSummary }: Question): string[] | undefined {
  if (!source.key || !columns || isSummary) return undefined
  const names = source.key.map((key) => columns.find((column) => ownColumn(column) === key)?.name)
  return names.every((name) => name !== undefined) ? names : undefined
}

/** The parameters without which the report cannot run. */
export function missingParameters({ source, view }: Question): string[] {
  const missing = source.parameters.filter(
    ({ name, required }) => required && !view.query.has(name),
  )
  return missing.map(({ name }) => name)
}

/** Undefined unless the rows are ordered by one name. */
export function orderOf({ query }: View): Order | undefined {
  const match = ORDER.exec(query.get('order') ?? '')
  return match ? { name: unquoted(match[1]), descending: match[2] === 'desc' } : undefined
}

/** NULL is not the greatest value. Where there is none, the plain order can use an index. */
export function spellOrder({ name, descending }: Order, nullable = true): string {
  if (!descending) return spelled(name)
  return `${spelled(name)}.desc${nullable ? '.nullslast' : ''}`
}

/**
 * The view with other columns. Its order follows a column that is replaced in its place, and a top
 * ten that loses its measure is ranked by the next.
 */
export function withItems(question: Question, unnamed: readonly Item[]): View {
  const { source, view, items: before = [] } = question
  const items = withNames(unnamed, source)
  const select = spellSelect(items)
  const isEverything = select === spellSelect(parseSelect('*', source) ?? [])
  const next = withParameters(view, {
    select: isEverything ? null : select,
    ...(!canFill(items) && { _fill: null }),
    ...(!items.some(({ unit }) => unit === 'week') && { _week_start: null }),
  })
  if (items.some(isMeasure) !== question.isSummary) {
    const anew = withParameters(next, { order: null, limit: null, offset: null, _having: null })
    return { ...anew, chart: null, noChart: false, all: false, row: null }
  }

  const order = orderOf(view)
  if (!order || items.some((item) => outputName(item) === order.name)) return next
  if (!question.isSummary && source.columns.some(({ name }) => name === order.name)) return next
  const place = before.findIndex((item) => outputName(item) === order.name)
  const wasRanked = view.query.has('limit') && place >= 0 && isMeasure(before[place])
  const nextMeasure = wasRanked ? items.find(isMeasure) : undefined
  const successor = items.length === before.length ? items[place] : nextMeasure
  // Without its order, a limit would leave arbitrary groups.
  if (!successor) {
    return withParameters(next, { order: null, ...(question.isSummary && { limit: null }) })
  }
  const moved = spellOrder({ ...order, name: outputName(successor) })
  return withParameters(next, { order: moved })
}

/** Moves parameters such as `status=eq.paid` to the filters, where they can be edited. */
function withFiltersInWords(view: View, source: Source): View {
  const query = new URLSearchParams()
  const filters = [...view.filters]
  for (const [name, value] of view.query) {
    const column = source.columns.find((own) =>
      [spelled(own.name), quoted(own.name)].includes(name),
    )
    const isParameter = source.parameters.some((parameter) => parameter.name === name)
    if (!column || isParameter || value === '') query.append(name, value)
    else filters.push(filterOfTest({ column: column.name }, value))
  }
  return { ...view, query, filters: filters.map((filter) => fitted(filter, source)) }
}
