// What must stay true: a view's request follows from its fragment alone, without the page and
// without the list of tables, because `rowstream export` takes the page's URLs too.

import { looksLikeFilter } from '../../core/query/pairs.js'
import { SCHEMA_PARAMETER } from '../../core/query/schema-parameter.js'
import { addFilters } from './model/conditions.js'
import { type Filter, parseFilter, spellFilter } from './model/filter.js'

/** All that decides what the page shows. It lives in the URL's fragment. */
export interface View {
  /** Such as `tables/orders`, or `tables/sales/orders` outside the default schema. */
  path: string
  /** The parameters that go into the request as they are. */
  query: URLSearchParams
  filters: readonly Filter[]
  /** Whether single rows are followed by `/live`. */
  live: boolean
  /** Whether the whole result is watched. */
  current: boolean
  /** Whether all rows are streamed, and not a preview. */
  all: boolean
  /** The column to chart, if one was chosen. */
  chart: string | null
  noChart: boolean
  /** The key of the row that is open, as a JSON array of strings. */
  row: string | null
}

const PATH_AND_QUERY = /^#?\/?([^?]*)\??(.*)$/s
const IN_OTHER_SCHEMA = /^tables\/([^/]+)\/([^/]+)$/
const SWITCHES = { live: '_live', current: '_current', all: '_all', noChart: '_nochart' } as const
const NOT_FOR_LIVE = ['order', 'limit', 'offset']
/** The escapes of `, : ( ) / !`, which a query string does not need. */
const NEEDLESS_ESCAPE = /%(2C|3A|28|29|2F|21)/g

export function viewOf(hash: string): View {
  const [, path, search] = PATH_AND_QUERY.exec(hash) as RegExpExecArray
  const pairs = [...new URLSearchParams(search)]
  const given = new URLSearchParams(pairs.filter(isForPage))
  const live = given.has(SWITCHES.live)
  const query = new URLSearchParams()
  const filters: Filter[] = []
  for (const [name, value] of pairs.filter((pair) => !isForPage(pair))) {
    // A filter that cannot be read stays in the request, for the server to refuse.
    const filter = name === '_filter' ? parseFilter(value) : undefined
    if (filter) filters.push(filter)
    else if (!(live && NOT_FOR_LIVE.includes(name))) query.append(name, value)
  }
  return {
    path,
    query,
    filters,
    live,
    current: !live && given.has(SWITCHES.current),
    all: given.has(SWITCHES.all),
    chart: given.get('_chart'),
    noChart: given.has(SWITCHES.noChart),
    row: given.get('_row'),
  }
}

/** A column may have the name of one of these. The value of `_chart` is a name, dots and all. */
function isForPage([name, value]: [string, string]): boolean {
  const names: string[] = [...Object.values(SWITCHES), '_row']
  return name === '_chart' || (names.includes(name) && !looksLikeFilter(value))
}

export function hashOf(view: View): string {
  const all = new URLSearchParams(view.query)
  for (const filter of view.filters) all.append('_filter', spellFilter(filter))
  for (const [field, name] of Object.entries(SWITCHES)) {
    if (view[field as keyof typeof SWITCHES]) all.append(name, 'on')
  }
  if (view.chart !== null) all.set('_chart', view.chart)
  if (view.row !== null) all.append('_row', view.row)
  return `#/${withQuery(view.path, all)}`
}

/** The URL of all of the view's rows, when it is shown by the page at `page`. */
export function requestOf(view: View, page: string | URL = location.href, now = new Date()): URL {
  const query = new URLSearchParams(view.query)
  addFilters(query, view.filters, { now, quotesNames: view.path.startsWith('reports/') })
  const [, schema, table] = IN_OTHER_SCHEMA.exec(view.path) ?? []
  if (schema !== undefined) query.append(SCHEMA_PARAMETER, decodeURIComponent(schema))
  const plain = schema === undefined ? view.path : `tables/${table}`
  const path = view.live ? plain.replace(/^tables/, 'live') : plain
  return new URL(withQuery(path, query), page)
}

/**
 * The view with these parameters set, or removed where the value is null. A filter on a column of
 * the same name stays.
 */
export function withParameters(view: View, values: Record<string, string | null>): View {
  const query = new URLSearchParams(view.query)
  for (const [name, value] of Object.entries(values)) {
    const filters = name.startsWith('_') ? query.getAll(name).filter(looksLikeFilter) : []
    if (value === null) query.delete(name)
    else query.set(name, value)
    for (const filter of filters) query.append(name, filter)
  }
  return { ...view, query }
}

/** A whole table or report, in this time zone. */
export function plainView(path: string, zone: string | null): View {
  return withParameters(viewOf(path), { _tz: zone })
}

function withQuery(path: string, query: URLSearchParams): string {
  const search = String(query).replace(NEEDLESS_ESCAPE, decodeURIComponent)
  return search === '' ? path : `${path}?${search}`
}
