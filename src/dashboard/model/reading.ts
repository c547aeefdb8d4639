// How a view's rows are read.

import type { Question } from './question.js'

export type Mode = 'preview' | 'all' | 'live' | 'watch'

const PREVIEW_ROWS = 200
/** Enough for a chart of every day of some years. */
const PREVIEW_GROUPS = 2000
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
