import { byId, grouped, showText } from './dom.js'
import type { Run } from './run.js'

const LABELS: Record<Run['state'], string> = {
  loading: 'Waiting for rows',
  streaming: 'Streaming',
  live: 'Live',
  reconnecting: 'Reconnecting',
  complete: 'Complete',
  stopped: 'Stopped',
  failed: 'Failed',
}
/** The total is an estimate, so the bar is never full while rows still come. */
const ALMOST_DONE = 0.99

export function describeError(error: Error & { hint?: string; code?: string }): string {
  return [error.message, error.hint, error.code && `(${error.code})`].filter(Boolean).join(' ')
}

/** Shows how a run is going. Gives what the grid should say if it has no rows. */
export function showStatus(run: Run): string {
  const { state, total, store, running } = run
  showText('state', LABELS[state])
  byId('state').className = state
  showText('count', countText(run))
  showText('rate', rateText(run))
  const progress = byId<HTMLProgressElement>('progress')
  progress.hidden = !running || state === 'live'
  if (total && store.received > 0) progress.value = Math.min(ALMOST_DONE, store.received / total)
  else progress.removeAttribute('value')
  byId<HTMLButtonElement>('stop').disabled = !running
  showText('error', errorText(run))
  showText('notice', noticeText(run))
  return emptyGridText(run)
}

function countText({ store: { received }, running, total }: Run): string {
  const count = `${grouped(received)} ${received === 1 ? 'row' : 'rows'}`
  const expectsMore = running && total !== undefined && total > received
  return expectsMore ? `${count} of about ${grouped(total)}` : count
}

function rateText({ store: { received }, view, seconds }: Run): string {
  if (received === 0 || view.live) return ''
  return `${grouped(received / seconds)} rows/s · ${seconds.toFixed(1)} s`
}

function errorText({ store, error }: Run): string {
  if (!error) return ''
  if (store.received === 0) return describeError(error)
  return `The stream broke, so these rows are not all. ${describeError(error)}`
}

function noticeText({ store, view }: Run): string {
  if (!store.partial) return ''
  const kept = `${view.live ? 'newest' : 'first'} ${grouped(store.rows.length)}`
  return `The grid keeps only the ${kept} rows. The count, the chart and downloads cover all.`
}

function emptyGridText({ state, running, view }: Run): string {
  if (running && state === 'live') return 'No rows yet. New ones appear as they are committed.'
  if (running) return 'Waiting for the first row…'
  if (state !== 'complete') return 'No rows were received.'
  return view.query.size > 0 ? 'No rows match.' : 'There are no rows.'
}
