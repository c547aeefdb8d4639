import type { ListedColumn, ListedReport, ListedTable } from '../../routes/listings.js'

/** A table or report, in the terms that the page needs. */
export interface Source {
  /** Such as `tables/orders`. */
  path: string
  group: 'Tables' | 'Reports'
  name: string
  about: string
  columns: ListedColumn[]
  parameters: ListedReport['parameters']
  key: readonly string[] | null
  estimatedRows: number | null
  queryable: boolean
  live: boolean
}

/** All that decides what the page shows. It lives in the URL's fragment. */
export interface View {
  path: string
  /** The request's own parameters. */
  query: URLSearchParams
  live: boolean
  chart: string | null
}

const PATH_AND_QUERY = /^#?\/?([^?]*)\??(.*)$/s
const PLAIN_NAME = /^[a-z]\w*$/i
const GRAMMAR_WORDS = ['select', 'order', 'limit', 'offset', 'and', 'or']

export function sourcesOf(tables: ListedTable[], reports: ListedReport[]): Source[] {
  const pathOf = (folder: string, name: string): string => `${folder}/${encodeURIComponent(name)}`
  return [
    ...tables.map((table): Source => ({
      ...table,
      path: pathOf('tables', table.name),
      group: 'Tables',
      about:
        table.description ??
        `${table.kind[0].toUpperCase()}${table.kind.slice(1)} in ${table.schema}`,
      parameters: [],
      queryable: true,
    })),
    ...reports.map((report): Source => ({
      ...report,
      path: pathOf('reports', report.name),
      group: 'Reports',
      about: report.description,
      estimatedRows: null,
      live: false,
    })),
  ]
}

export function viewOf(hash: string): View {
  const [, path, search] = PATH_AND_QUERY.exec(hash) as RegExpExecArray
  const query = new URLSearchParams(search)
  const view = { path, query, live: query.has('_live'), chart: query.get('_chart') }
  query.delete('_live')
  query.delete('_chart')
  return view
}

export function hashOf({ path, query, live, chart }: View): string {
  const all = new URLSearchParams(query)
  if (live) all.set('_live', 'on')
  if (chart !== null) all.set('_chart', chart)
  return `#/${withQuery(path, all)}`
}

function withQuery(path: string, query: URLSearchParams): string {
  return query.size > 0 ? `${path}?${query}` : path
}

/** The URL that the view reads, when it is shown by the page at `page`. */
export function requestOf({ path, query, live }: View, page: string | URL = location.href): URL {
  const kept = new URLSearchParams(
    [...query].filter(([name]) => !live || !['order', 'limit', 'offset'].includes(name)),
  )
  return new URL(withQuery(live ? path.replace(/^tables/, 'live') : path, kept), page)
}

/** A `select` that was written into the URL leaves columns out, which must not show as null. */
export function columnsOf({ columns }: Source, { query }: View): ListedColumn[] {
  const selected = (query.get('select') || '*').split(',').map((item) => item.trim())
  return columns.filter(({ name }) =>
    ['*', name, spelled(name)].some((spelling) => selected.includes(spelling)),
  )
}

/** A column as the query grammar names it. */
export function spelled(name: string): string {
  if (PLAIN_NAME.test(name) && !GRAMMAR_WORDS.includes(name)) return name
  return `"${name.replace(/["\\]/g, '\\$&')}"`
}

export const isNumeric = ({ json }: ListedColumn): boolean =>
  json === 'integer' || json === 'number'
export const isTemporal = ({ type }: ListedColumn): boolean => /^(date|timestamp[^[]*)$/.test(type)
