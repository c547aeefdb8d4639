// What must stay true: a run is `complete` only if it has every row of its request, and a preview
// never joins two responses except at a key, where no row can be skipped or repeated.

import { alignDecimals, mayLoseDigits } from '../model/decimals.js'
import { isTime } from '../model/kind.js'
import { type Question, shownKey } from '../model/question.js'
import { atMost, limitOf, type Mode, modeOf, pageSizeOf, watchOf } from '../model/reading.js'
import { Series } from '../model/series.js'
import type { Row } from '../model/source.js'
import { client, clientThatTells, estimateRows } from './api.js'
import { type Batch, readBatches } from './read-batches.js'
import { RowStore } from './row-store.js'

/** How long rows may keep the page to themselves. */
const SLICE_MS = 25

export type State =
  | 'loading'
  | 'streaming'
  | 'live'
  | 'current'
  | 'reconnecting'
  | 'preview'
  | 'complete'
  | 'stopped'
  | 'failed'

const AT_REST: State[] = ['preview', 'complete', 'stopped', 'failed']

/** One reading of a view, from its first request to its end. */
export class Run {
  state: State = 'loading'
  error: Error | undefined
  /** The number of rows before `offset` and `limit`, which is a guess if it is large. */
  estimate: number | undefined
  /** Whether the request is known to have more rows than were read. */
  hasMore = false
  seconds = 0
  store: RowStore
  series: Series
  readonly mode: Mode
  readonly #controller = new AbortController()
  #onChange = (): void => {}
  /** The position of a preview's last row, if the result has a key. */
  #after: string | undefined

  constructor(
    readonly question: Question,
    readonly request: URL,
  ) {
    this.mode = modeOf(question)
    this.store = new RowStore(this.mode === 'live' ? (shownKey(question) ?? []) : undefined)
    this.series = this.#newSeries()
  }

  get running(): boolean {
    return !AT_REST.includes(this.state)
  }

  start(onChange: () => void): void {
    this.#onChange = onChange
    if (this.mode === 'preview') this.#attempt(this.#readPage())
    if (this.mode === 'all') this.#attempt(this.#readAll())
    if (this.mode === 'live') this.#attempt(this.#readLive())
    if (this.mode === 'watch') this.#attempt(this.#readWatch())
  }

  /** Reads a preview's next page. */
  more(): void {
    if (this.state !== 'preview' || this.store.partial) return
    this.#enter('loading')
    this.#attempt(this.#readPage())
  }

  stop(): void {
    if (this.running) this.#enter('stopped')
    this.#controller.abort()
  }

  async #readPage(): Promise<void> {
    const { received } = this.store
    const pageSize = pageSizeOf(this.question)
    const url = new URL(this.request)
    const startsOver = this.#after === undefined
    if (!startsOver) {
      url.searchParams.set('_after', this.#after as string)
      url.searchParams.delete('offset')
      if (url.searchParams.has('limit')) {
        url.searchParams.set('limit', String(limitOf(url) - received))
      }
    }
    const wanted = startsOver ? Math.max(pageSize, 2 * received) : pageSize

    const rows: Row[] = []
    try {
      // One more row than is wanted tells whether there are more.
      for await (const batch of this.#batches(atMost(url, wanted + 1))) {
        const last = Math.min(batch.rows.length, wanted - rows.length) - 1
        if (last >= 0) this.#after = batch.positionOf(last)
        for (const row of batch.rows) rows.push(row)
      }
    } catch (error) {
      if (received === 0) this.#add(rows)
      throw error
    }
    if (startsOver) this.#clear()
    this.#add(rows.slice(0, wanted))
    this.hasMore = rows.length > wanted
    this.#enter(this.hasMore ? 'preview' : 'complete')
    if (received === 0 && this.hasMore) this.#estimate()
  }

  async #readAll(): Promise<void> {
    const started = performance.now()
    let sliceStart = started
    for await (const { rows } of this.#batches(this.request)) {
      if (this.store.received === 0 && this.question.source.estimatedRows !== null) this.#estimate()
      this.#add(rows)
      this.seconds = (performance.now() - started) / 1000
      this.#enter('streaming')
      if (performance.now() - sliceStart < SLICE_MS) continue
      await nextTask()
      sliceStart = performance.now()
    }
    this.#enter('complete')
  }

  async #readLive(): Promise<void> {
    const onReady = (): void => this.#enter('live')
    const options = { ...this.#options, onReady, onTransport: onReady }
    let sliceStart = performance.now()
    for await (const row of client.live(this.request, options)) {
      this.#add([row])
      this.#enter('live')
      if (performance.now() - sliceStart < SLICE_MS) continue
      await nextTask()
      sliceStart = performance.now()
    }
  }

  async #readWatch(): Promise<void> {
    const pageSize = pageSizeOf(this.question)
    // After a reconnection nothing is sent unless the result has changed, so only the response
    // itself can tell that the watch is back.
    const onResponse = (): void => {
      if (this.state === 'reconnecting') this.#enter('current')
    }
    const url = watchOf(this.question, this.request)
    for await (const rows of clientThatTells(onResponse).watch(url, this.#options)) {
      this.#clear()
      this.#add(rows.slice(0, pageSize))
      this.hasMore = rows.length > pageSize
      this.#enter('current')
    }
  }

  get #options(): { signal: AbortSignal; onRetry(): void } {
    return { signal: this.#controller.signal, onRetry: () => this.#enter('reconnecting') }
  }

  get #undeclaredDecimals(): string[] {
    const { columns = [] } = this.question
    const undeclared = columns.filter(
      ({ type, scale }) => type === 'numeric' && scale === undefined,
    )
    return undeclared.map(({ name }) => name)
  }

  #batches(url: URL): AsyncGenerator<Batch> {
    const keepsDigits = this.question.columns?.some(mayLoseDigits) ?? true
    return readBatches(url, { ...this.#options, keepsDigits })
  }

  /** It is only a guide, so the rows neither wait for it nor fail with it. */
  #estimate(): void {
    if (this.question.source.group !== 'Tables' || this.question.isSummary) return
    estimateRows(this.request, this.#controller.signal).then(
      (estimate) => {
        this.estimate = estimate
        this.#onChange()
      },
      () => {},
    )
  }

  #newSeries(): Series {
    const { columns = [], isSummary } = this.question
    const numbers = isSummary ? [] : columns.filter(({ kind }) => kind === 'number')
    const time = columns.find(({ kind }) => isTime(kind))
    return new Series(
      numbers.map(({ name }) => name),
      time?.name,
    )
  }

  #clear(): void {
    this.store = new RowStore()
    this.series = this.#newSeries()
  }

  #add(rows: readonly Row[]): void {
    // A watch gives its rows parsed, and a coded report may have computed them as doubles.
    if (this.mode === 'watch' || !this.question.source.queryable) {
      for (const name of this.#undeclaredDecimals) alignDecimals(rows, name)
    }
    for (const row of rows) {
      this.store.add(row)
      this.series.add(row)
    }
  }

  #attempt(reading: Promise<void>): void {
    reading.catch((error: unknown) => {
      if (this.#controller.signal.aborted) return
      this.error = error as Error
      this.#enter('failed')
    })
  }

  #enter(state: State): void {
    if (this.#controller.signal.aborted) return
    this.state = state
    this.#onChange()
  }
}

/** Unlike a timer, this is not slowed down in a background tab. */
function nextTask(): Promise<unknown> {
  const { port1, port2 } = new MessageChannel()
  port2.postMessage(null)
  return new Promise((resolve) => {
    port1.onmessage = resolve
  }).finally(() => port1.close())
}
