import type { ComponentChildren, VNode } from 'preact'
import { describeError } from '../../data/api.js'
import type { Run, State } from '../../data/run.js'
import { grouped } from '../../model/cell-text.js'
import { limitOf } from '../../model/reading.js'
import type { View } from '../../view.js'
import type { Go } from '../use-address.js'
import { Age } from './age.js'

interface Props {
  run: Run
  view: View
  go: Go
  onRefresh(): void
  children: ComponentChildren
}

const LABELS: Record<State, string> = {
  loading: 'Loading',
  streaming: 'Streaming',
  live: 'Live',
  current: 'Current',
  behind: 'Behind',
  reconnecting: 'Reconnecting',
  preview: 'Preview',
  complete: 'Complete',
  stopped: 'Stopped',
  failed: 'Failed',
}
/** The total is an estimate, so the bar is never full while rows still come. */
const ALMOST_DONE = 0.99
/** The server counts this far, and guesses beyond. */
const COUNTED_ROWS = 10_000

export function Status({ run, view, go, onRefresh, children }: Props): VNode {
  const { state, store, running, mode } = run
  const total = totalOf(run)
  const error = errorText(run)
  const notice = noticeText(run)
  const mayStreamAll = mode === 'preview' && (run.hasMore || running)
  return (
    <>
      <section class="status" aria-label="Status">
        <span id="state" role="status" class={state}>
          {LABELS[state]}
        </span>
        <span id="count">{countText(run)}</span>
        {run.confirmedAt && <Age confirmedAt={run.confirmedAt} />}
        {mode === 'all' && run.seconds > 0 && (
          <span class="hint">
            {grouped(store.received / run.seconds)} rows/s · {run.seconds.toFixed(1)} s
          </span>
        )}
        {state === 'streaming' && (
          <progress
            aria-label="Progress"
            value={total ? Math.min(ALMOST_DONE, store.received / total) : undefined}
          />
        )}
        <div class="tools">
          {(mayStreamAll || mode === 'all') && (
            <button
              type="button"
              aria-pressed={view.all}
              onClick={() => go({ ...view, all: !view.all })}
            >
              Stream all
            </button>
          )}
          {children}
          {run.canContinue && (
            <button type="button" class="primary" onClick={() => run.continue()}>
              Continue
            </button>
          )}
          <button type="button" class="stop" onClick={running ? () => run.stop() : onRefresh}>
            {running ? 'Stop' : 'Refresh'}
          </button>
        </div>
      </section>
      {error && (
        <p class="error" role="alert">
          {error}
        </p>
      )}
      {(state === 'behind' || run.obstacle) && running && (
        <p class="notice">
          {run.obstacle ? describeError(run.obstacle) : 'The server is late with its answer.'}{' '}
          {run.confirmedAt && 'This result may be out of date.'} The page keeps trying.
        </p>
      )}
      {notice && (
        <p id="notice" class={mode === 'live' ? 'hint' : 'notice'}>
          {notice}
        </p>
      )}
    </>
  )
}

/** What the grid says while it has no rows. */
export function emptyGridText({ state, running, request, confirmedAt }: Run): string {
  if (state === 'live') return 'No rows yet. New ones appear as they are committed.'
  if (running && !confirmedAt) return 'Waiting for the first row…'
  if (state === 'stopped' || state === 'failed') return 'No rows were received.'
  const isNarrowed = [...request.searchParams.keys()].some(
    (name) => !['select', 'order', '_tz', '_schema', '_fill', '_week_start'].includes(name),
  )
  return isNarrowed ? 'No rows match.' : 'There are no rows.'
}

const offsetOf = ({ searchParams }: URL): number => Number(searchParams.get('offset'))

/** Undefined unless more rows are expected than have come. */
function totalOf({ estimate, request, store, state }: Run): number | undefined {
  if (estimate === undefined || state === 'complete') return undefined
  const total = Math.min(estimate - offsetOf(request), limitOf(request))
  return total > store.received ? total : undefined
}

function countText(run: Run): string {
  const { store, mode } = run
  // An update is received, but is not another row.
  const received = mode === 'live' ? store.rows.length : store.received
  if (received === 0 && run.state === 'loading') return ''
  const count = `${grouped(received)} ${received === 1 ? 'row' : 'rows'}`
  if (mode === 'live' && store.partial) return `Newest ${count}`
  const total = totalOf(run)
  if (total === undefined) return run.hasMore ? `First ${count}` : count
  const isGuess = total + offsetOf(run.request) >= COUNTED_ROWS
  return `${count} of ${isGuess ? 'about ' : ''}${grouped(total)}`
}

function errorText({ store, error, confirmedAt }: Run): string {
  if (!error) return ''
  if (confirmedAt) return `This result is no longer kept up to date. ${describeError(error)}`
  if (store.received === 0) return describeError(error)
  return `The stream broke, so these rows are not all. ${describeError(error)}`
}

function noticeText({ store, mode, state, hasMore, readsOn }: Run): string {
  if (mode === 'live') {
    return 'Live shows inserts and updates. A row stays here if it is deleted, or no longer passes the filters.'
  }
  if (mode === 'watch' && hasMore) {
    return 'Only these first rows are kept current. Sort or filter to have others. Downloads cover all.'
  }
  if (store.partial) {
    const whole = mode === 'preview' ? 'Downloads' : 'The count and downloads'
    return `The grid keeps only the first ${grouped(store.rows.length)} rows. ${whole} cover all.`
  }
  if (state !== 'preview' || readsOn) return ''
  return 'These rows have no key from which to read on. Stream all, or download, for the rest.'
}
