// How a view's rows are read.

import { type View, withParameters } from '../view.js'
import { type Question, shownKey } from './question.js'
import { type Item, outputName, spellSelect } from './select.js'

export type Mode = 'preview' | 'all' | 'live' | 'watch'

const PREVIEW_ROWS = 200
/** Enough for a chart of every day of some years. */
const PREVIEW_GROUPS = 2000
/** Without a key, two responses could order equal rows differently. So a preview is just one. */
export const KEYLESS_ROWS = 10_000
const WATCH_SECONDS = 2

export function modeOf({ view }: Question): Mode {
  if (view.live) return 'live'
  if (view.current) return 'watch'
  return view.all ? 'all' : 'preview'
}

export function pageSizeOf({ isSummary, source }: Question): number {
  const hasRowPerDay = source.columns.some(
    ({ name, type }) => type === 'date' && source.key?.join() === name,
  )
  return isSummary || hasRowPerDay ? PREVIEW_GROUPS : PREVIEW_ROWS
}

/** The view, with what the page needs beside the columns that it shows. */
export function viewToRead(question: Question): View {
  const { view, items } = question
  const hidden = hiddenKey(question)
  if (hidden.length === 0) return view
  const select = items
    ? spellSelect([...items, ...hidden])
    : `${view.query.get('select')},${spellSelect(hidden)}`
  return withParameters(view, { select })
}

/** The key, if the view does not show it. It finds a row again, and says where to read on. */
export function hiddenKey(question: Question): Item[] {
  if (!hasSourcesRows(question) || shownKey(question)) return []
  const key = question.source.key ?? []
  return key.map((column, nth) => ({ field: { column }, alias: `rowstream key ${nth + 1}` }))
}

/** The names that the source's key has in the rows that are read. */
export function readKey(question: Question): string[] | undefined {
  const hidden = hiddenKey(question)
  return hidden.length > 0 ? hidden.map(outputName) : shownKey(question)
}

/** A `select` that is written by hand may aggregate, but not in a live stream. */
function hasSourcesRows({ source, view, items, isSummary }: Question): boolean {
  const isPlain = items ? !isSummary : view.live
  return source.queryable && isPlain && !view.query.has('_distinct')
}

/** The request's own limit. One that is no number is left for the server to refuse. */
export function limitOf({ searchParams }: URL): number {
  const text = searchParams.get('limit')
  if (text === null) return Infinity
  return /^\d+$/.test(text) ? Number(text) : NaN
}

/** The request, for no more than `rows` rows. */
export function atMost(request: URL, rows: number): URL {
  const url = new URL(request)
  if (limitOf(url) > rows) url.searchParams.set('limit', String(rows))
  return url
}

/** A watch sends its whole result each time, so it covers a page, and a row to tell of more. */
export function watchOf(question: Question, request: URL): URL {
  const url = atMost(request, pageSizeOf(question) + 1)
  url.searchParams.set('_watch', String(WATCH_SECONDS))
  return url
}
