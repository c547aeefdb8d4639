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

export function describeError(error: Error & { hint?: string; code?: string }): string {
  return [error.message, error.hint, error.code && `(${error.code})`].filter(Boolean).join(' ')
}

/** Shows how a run is going. Gives what the grid should say if it has no rows. */
export function showStatus({ state, error, total, store, running, seconds, view }: Run): string {
  const { received, rows, partial } = store
  showText('state', LABELS[state])
  byId('state').className = state
  showText(
    'count',
    `${grouped(received)} ${received === 1 ? 'row' : 'rows'}${running && total !== undefined && total > received ? ` of about ${grouped(total)}` : ''}`,
  )
  showText(
    'rate',
    received > 0 && !view.live
      ? `${grouped(received / seconds)} rows/s · ${seconds.toFixed(1)} s`
      : '',
  )
  const progress = byId<HTMLProgressElement>('progress')
  progress.hidden = !running || state === 'live'
  if (total && received > 0) progress.value = Math.min(0.99, received / total)
  else progress.removeAttribute('value')
  byId<HTMLButtonElement>('stop').disabled = !running
  showText(
    'error',
    error
      ? `${received > 0 ? 'The stream broke, so these rows are not all. ' : ''}${describeError(error)}`
      : '',
  )
  showText(
    'notice',
    partial
      ? `The grid keeps only the ${view.live ? 'newest' : 'first'} ${grouped(rows.length)} rows. The count, the chart and downloads cover all.`
      : '',
  )
  if (running)
    return state === 'live'
      ? 'No rows yet. New ones appear as they are committed.'
      : 'Waiting for the first row…'
  return state === 'complete'
    ? view.query.size > 0
      ? 'No rows match.'
      : 'There are no rows.'
    : 'No rows were received.'
}
