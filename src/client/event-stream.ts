import type { EventFields } from '../formats/sse/reader.js'
import { MEDIA_TYPES } from './formats.js'
import { utf8Bytes } from './mutators.js'
import { type NumberOptions, parseJson } from './numbers.js'
import { readEvents } from './read-events.js'
import { childOf } from './retry.js'
import { type ClientOptions, type RequestOptions, Transport } from './transport.js'

/**
 * The options of `client.events()`.
 *
 * @example
 * ```ts
 * const options: EventOptions = { lastEventId: '41', onOpen: () => console.log('Connected') }
 * ```
 */
export interface EventOptions extends RequestOptions, NumberOptions {
  /** The id of the event to resume after. */
  lastEventId?: string
  /**
   * Events whose handlers may be running at once. Reading waits for them. Default: 1, which keeps
   * the order.
   */
  concurrency?: number
  /** Called each time a connection is made. */
  onOpen?(): void
  /** Called once, when no more events will come: with the error, if one was the reason. */
  onClose?(error?: unknown): void
}

interface ServerEvent {
  name: string
  id: string | undefined
  /** The data as it was sent. */
  text: string
}

type Handler<Data> = (data: Data, event: ServerEvent) => unknown

/**
 * A stream of server-sent events that reconnects automatically. `Events` maps each event name to
 * the type of its data. Rows arrive as `message` events.
 *
 * @example
 * ```ts
 * const products: EventStream<{ message: { name: string } }> = client.events('/tables/products')
 * products.on('message', ({ name }) => console.log(name))
 * await products.done
 * ```
 */
export class EventStream<Events = Record<string, unknown>> {
  /**
   * Resolves after the `end` event or `close()`, when all handlers have finished. Rejects if the
   * stream or a handler fails.
   */
  readonly done: Promise<void>
  /** The id of the last event given to the handlers. */
  lastEventId: string | undefined
  readonly #handlers = new Map<string, Handler<never>[]>()
  readonly #running = new Set<Promise<void>>()
  readonly #options: EventOptions
  readonly #controller: AbortController
  #failure: { error: unknown } | undefined
  #reconnectMs = 0

  constructor(client: ClientOptions, path: string | URL, options: EventOptions) {
    this.#options = options
    this.lastEventId = options.lastEventId
    this.#controller = childOf(options.signal)
    this.done = this.#run(
      new Transport(client, path, { ...options, signal: this.#controller.signal }),
    )
    if (options.onClose) this.done.then(() => options.onClose?.(), options.onClose)
  }

  /**
   * Adds a handler for the events of one name. It gets the data parsed if that is JSON, and as text
   * otherwise.
   *
   * @example
   * ```ts
   * events.on('progress', (data, { id }) => console.log(id, data))
   * ```
   */
  on<Name extends keyof Events & string>(name: Name, handler: Handler<Events[Name]>): this {
    this.#handlers.set(name, [...(this.#handlers.get(name) ?? []), handler])
    return this
  }

  /**
   * Disconnects. `done` resolves once the running handlers have finished.
   *
   * @example
   * ```ts
   * events.on('finished', () => events.close())
   * ```
   */
  close(): void {
    this.#controller.abort()
  }

  async #run(transport: Transport): Promise<void> {
    try {
      await this.#readToEnd(transport)
    } catch (error) {
      const wasClosed = this.#controller.signal.aborted && !this.#options.signal?.aborted
      if (!wasClosed) this.#failure ??= { error }
    }
    await Promise.all(this.#running)
    this.close()
    if (this.#failure) throw this.#failure.error
  }

  async #readToEnd(transport: Transport): Promise<void> {
    const { backoff } = transport
    for (;;) {
      try {
        const batches = transport.read(
          ({ headers }) => {
            headers.set('accept', MEDIA_TYPES.sse)
            if (this.lastEventId) headers.set('last-event-id', utf8Bytes(this.lastEventId))
          },
          (connection) => {
            this.#options.onOpen?.()
            return readEvents(connection)
          },
        )
        for await (const events of batches) {
          if (events.length > 0) backoff.failures = 0
          for (const event of events) await this.#dispatch(event)
        }
        return
      } catch (error) {
        await backoff.after(error, this.#reconnectMs)
      }
    }
  }

  async #dispatch({ event: name = 'message', id, retry, data: text }: EventFields): Promise<void> {
    while (this.#running.size >= (this.#options.concurrency ?? 1)) await Promise.race(this.#running)
    this.#controller.signal.throwIfAborted()
    this.lastEventId = id ?? this.lastEventId
    this.#reconnectMs = retry ?? this.#reconnectMs
    const handlers = this.#handlers.get(name)
    if (text === undefined || !handlers) return
    const handle = async (): Promise<void> => {
      const data = this.#parse(text)
      for (const handler of handlers) {
        await handler(data as never, { name, id: this.lastEventId, text })
      }
    }
    const running: Promise<void> = handle()
      .catch((error: unknown) => {
        this.#failure ??= { error }
        this.close()
      })
      .finally(() => this.#running.delete(running))
    this.#running.add(running)
  }

  #parse(text: string): unknown {
    try {
      return parseJson(text, this.#options)
    } catch {
      return text
    }
  }
}
