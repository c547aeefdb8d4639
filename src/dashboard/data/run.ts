// What must stay true: a run is `complete` only if it has every row of its request, and a preview
// never joins two responses except at a key, where no row can be skipped or repeated. It is `live`
// or `current` only while the server keeps confirming its rows.

import type { WatchStatus } from '../../client/index.js'
import { readWatch } from '../../client/watch.js'
import { mayLoseDigits } from '../model/decimals.js'
import type { Question } from '../model/question.js'
import {
  atMost,
  KEYLESS_ROWS,
  limitOf,
  type Mode,
  modeOf,
  pageSizeOf,
  watchOf,
} from '../model/reading.js'
import type { Row } from '../model/source.js'
import { clientOptions, estimateRows } from './api.js'
import { confirmedLive, type Endless } from './confirmed-live.js'
import { parseResult } from './parse-rows.js'
import { type Batch, readBatches } from './read-batches.js'
import { ColumnsChanged, Received } from './received.js'
import type { RowStore } from './row-store.js'

/** How long rows may keep the page to themselves. */
const SLICE_MS = 25
/** By default, the server's heartbeats are 15 seconds apart. */
const FOR_EVER = { attempts: Infinity, maxDelayMs: 5000, stallMs: 20_000 }

export type State =
  | 'loading'
  | 'streaming'
  | 'live'
  | 'current'
  | 'behind'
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
  /** What keeps a watch or a live stream from reconnecting. */
  obstacle: Error | undefined
  /** The number of rows before `offset` and `limit`, which is a guess if it is large. */
  estimate: number | undefined
  /** Whether the request is known to have more rows than were read. */
  hasMore = false
  seconds = 0
  /** When watched or live rows were last known to be right. */
  confirmedAt: Date | undefined
  received: Received
  readonly mode: Mode
  readonly #controller = new AbortController()
  #onChange = (): void => {}
  /** The position of the last row, if the result has a key. */
  #after: string | undefined

  constructor(
    readonly question: Question,
    readonly request: URL,
  ) {
    this.mode = modeOf(question)
    this.received = new Received(question)
  }

  get store(): RowStore {
    return this.received.store
  }

  get running(): boolean {
    return !AT_REST.includes(this.state)
  }

  /** Whether scrolling can read another page. */
  get readsOn(): boolean {
    return this.state === 'preview' && this.#after !== undefined && !this.store.partial
  }

  /** Whether it broke off at a row from which it can go on. */
  get canContinue(): boolean {
    const isCut = this.state === 'failed' && !(this.error instanceof ColumnsChanged)
    return isCut && this.#after !== undefined
  }

  start(onChange: () => void): void {
    this.#onChange = onChange
    const { source, isSummary } = this.question
    if (this.mode === 'live') this.#attempt(this.#readLive())
    else if (this.mode === 'watch') this.#attempt(this.#readWatch())
    else if (this.mode === 'all') this.#attempt(this.#readStream(Infinity))
    else this.#attempt(source.key || isSummary ? this.#readPage() : this.#readStream(KEYLESS_ROWS))
  }

  /** Reads a preview's next page, which has at least `rows` rows if there are as many. */
  more(rows = 0): void {
    if (!this.readsOn) return
    this.#enter('loading')
    this.#attempt(this.#readPage(rows))
  }

  continue(): void {
    if (!this.canContinue) return
    this.error = undefined
    this.#enter('loading')
    this.#attempt(this.mode === 'all' ? this.#readStream(Infinity) : this.#readPage())
  }

  stop(): void {
    if (this.running) this.#enter('stopped')
    this.#controller.abort()
  }

  /** The request for the rows that have not come yet. */
  get #rest(): URL {
    const url = new URL(this.request)
    if (this.#after === undefined) return url
    url.searchParams.set('_after', this.#after)
    url.searchParams.delete('offset')
    if (url.searchParams.has('limit')) {
      url.searchParams.set('limit', String(limitOf(url) - this.store.received))
    }
    return url
  }

  async #readPage(atLeast = 0): Promise<void> {
    const isFirst = this.store.received === 0
    const wanted = Math.max(pageSizeOf(this.question), atLeast)
    const rows: Row[] = []
    let after: string | undefined
    try {
      // One more row than is wanted tells whether there are more.
      for await (const batch of this.#batches(atMost(this.#rest, wanted + 1))) {
        const last = Math.min(batch.rows.length, wanted - rows.length) - 1
        if (last >= 0) after = batch.positionOf(last)
        for (const row of batch.rows) rows.push(row)
      }
    } catch (error) {
      this.#add(rows.slice(0, wanted), after)
      throw error
    }
    if (isFirst && rows.length > wanted && after === undefined) {
      return this.#readStream(KEYLESS_ROWS)
    }
    this.#add(rows.slice(0, wanted), after)
    this.#end(rows.length > wanted)
    if (isFirst && this.hasMore) this.#estimate()
  }

  /** Shows the rows as they come, up to `most` of them. */
  async #readStream(most: number): Promise<void> {
    const started = performance.now() - this.seconds * 1000
    const slices = new TimeSlices()
    let hasMore = false
    for await (const { rows, positionOf } of this.#batches(atMost(this.#rest, most + 1))) {
      if (this.store.received === 0 && this.question.source.estimatedRows !== null) this.#estimate()
      const taken = rows.slice(0, most - this.store.received)
      if (taken.length > 0) this.#add(taken, positionOf(taken.length - 1))
      hasMore = taken.length < rows.length || (this.mode === 'preview' && this.store.partial)
      if (hasMore) break
      this.seconds = (performance.now() - started) / 1000
      this.#enter('streaming')
      if (slices.isUsedUp) await slices.next()
    }
    this.#end(hasMore)
  }

  #end(hasMore: boolean): void {
    this.hasMore = hasMore
    this.#enter(hasMore ? 'preview' : 'complete')
  }

  async #readLive(): Promise<void> {
    const slices = new TimeSlices()
    for await (const row of confirmedLive(this.request, this.#endless('live'))) {
      this.received.add([row])
      this.#enter(this.state === 'loading' ? 'streaming' : this.state)
      if (slices.isUsedUp) await slices.next()
    }
  }

  async #readWatch(): Promise<void> {
    const pageSize = pageSizeOf(this.question)
    const url = watchOf(this.question, this.request)
    const results = readWatch<Row>(clientOptions, url, this.#endless('current'), parseResult)
    for await (const rows of results) {
      this.received = new Received(this.question)
      this.received.add(rows.slice(0, pageSize))
      this.hasMore = rows.length > pageSize
      this.#onChange()
    }
  }

  /** The options of a stream that goes on for as long as the page is open. */
  #endless(confirmed: State): Endless {
    const onStatus = ({ confirmedAt, behind, error }: WatchStatus): void => {
      this.confirmedAt = confirmedAt ?? this.confirmedAt
      this.obstacle = error
      if (error) this.#enter('reconnecting')
      else this.#enter(behind ? 'behind' : confirmed)
    }
    return { signal: this.#controller.signal, retry: FOR_EVER, onStatus }
  }

  #batches(url: URL): AsyncGenerator<Batch> {
    const keepsDigits = this.question.columns?.some(mayLoseDigits) ?? true
    const onRetry = (): void => this.#enter('reconnecting')
    return readBatches(url, { signal: this.#controller.signal, onRetry, keepsDigits })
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

  #add(rows: readonly Row[], after: string | undefined): void {
    if (rows.length === 0) return
    this.received.add(rows)
    this.#after = after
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

/** Lets the page draw between the rows of a fast stream. */
class TimeSlices {
  #start = performance.now()

  get isUsedUp(): boolean {
    return performance.now() - this.#start >= SLICE_MS
  }

  /** Unlike a timer, a message is not slowed down in a background tab. */
  async next(): Promise<void> {
    const { port1, port2 } = new MessageChannel()
    port2.postMessage(null)
    await new Promise((resolve) => {
      port1.onmessage = resolve
    })
    port1.close()
    this.#start = performance.now()
  }
}
