import { type Client, StreamError } from '../client/index.js'
import { type Row, RowStore } from './row-store.js'
import { Series } from './series.js'
import { isNumeric, isTemporal, requestOf, type Source, type View } from './view.js'

/** How long rows may keep the page to themselves. */
const SLICE_MS = 25

/** One reading of a view, from its request to its end. */
export class Run {
  state: 'loading' | 'streaming' | 'live' | 'reconnecting' | 'complete' | 'stopped' | 'failed' =
    'loading'
  error: Error | undefined
  total: number | undefined
  readonly store: RowStore
  readonly series: Series
  readonly #controller = new AbortController()
  readonly #started = performance.now()
  #ended: number | undefined

  constructor(
    client: Client,
    source: Source,
    readonly view: View,
    private readonly onChange: () => void,
  ) {
    this.store = new RowStore(view.live ? (source.key ?? []) : undefined)
    this.series = new Series(
      source.columns.filter(isNumeric).map(({ name }) => name),
      source.columns.find(isTemporal)?.name,
    )
    this.#read(client, source).then(
      () => this.#end('complete'),
      (error: unknown) => this.#end('failed', error as Error),
    )
  }

  get running(): boolean {
    return this.#ended === undefined
  }

  get seconds(): number {
    return ((this.#ended ?? performance.now()) - this.#started) / 1000
  }

  get unauthorized(): boolean {
    return this.error instanceof StreamError && this.error.status === 401
  }

  stop(): void {
    this.#end('stopped')
    this.#controller.abort()
  }

  async #read(client: Client, source: Source): Promise<void> {
    const options = { signal: this.#controller.signal, onRetry: () => this.#enter('reconnecting') }
    const url = requestOf(this.view)
    const batches = this.view.live
      ? singly(
          client.live(url, {
            ...options,
            onReady: () => this.#enter('live'),
            onTransport: () => this.#enter('live'),
          }),
        )
      : client.batches(url, {
          ...options,
          retry: { attempts: 3 },
          count: source.group === 'Tables' ? 'planned' : undefined,
          onProgress: ({ total }) => {
            this.total = total
          },
        })
    let sliceStart = performance.now()
    for await (const rows of batches) {
      if (!this.running) return
      for (const row of rows) {
        this.store.add(row)
        this.series.add(row)
      }
      this.#enter(this.view.live ? 'live' : 'streaming')
      if (performance.now() - sliceStart < SLICE_MS) continue
      await nextTask()
      sliceStart = performance.now()
    }
  }

  #enter(state: Run['state']): void {
    if (!this.running) return
    this.state = state
    this.onChange()
  }

  #end(state: Run['state'], error?: Error): void {
    if (!this.running) return
    this.error = error
    this.#enter(state)
    this.#ended = performance.now()
  }
}

async function* singly(rows: AsyncIterable<Row>): AsyncGenerator<Row[]> {
  for await (const row of rows) yield [row]
}

/** Unlike a timer, this is not slowed down in a background tab. */
function nextTask(): Promise<unknown> {
  const { port1, port2 } = new MessageChannel()
  port2.postMessage(null)
  return new Promise((resolve) => {
    port1.onmessage = resolve
  }).finally(() => port1.close())
}
