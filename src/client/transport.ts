import { unlessAborted } from '../../core/waiting/unless-aborted.js'
import { connectionLost, errorOfResponse, StreamError } from './errors.js'
import { MEDIA_TYPES } from './formats.js'
import { jsonBody } from './json-body.js'
import { asPost, wantsGet } from './long-query.js'
import { MarkedBody } from './marked-body.js'
import { inOrder, type Mutator, type OutgoingRequest } from './mutators.js'
import { sendWithin } from './redirects.js'
import {
  type Backoff,
  childOf,
  createBackoff,
  DEFAULT_RETRY,
  type Retry,
  type RetryOptions,
} from './retry.js'

/**
 * The options of `createClient()`.
 *
 * @example
 * ```ts
 * const options: ClientOptions = {
 *   baseUrl: 'http://127.0.0.1:3000',
 *   mutators: [apiKey('change-me')],
 *   retry: { attempts: 3 },
 * }
 * ```
 */
export interface ClientOptions {
  /** What paths are appended to. In a browser, the default is the page's origin. */
  baseUrl?: string | URL
  mutators?: readonly Mutator[]
  retry?: RetryOptions
  fetch?: typeof fetch
}

type QueryValue = string | number | bigint | boolean

export interface RequestOptions {
  /** Added to the path's own query. An array repeats its parameter. */
  query?: Record<string, QueryValue | readonly QueryValue[] | undefined>
  headers?: HeadersInit
  signal?: AbortSignal
  /** Merged over the client's. */
  retry?: RetryOptions
  onRetry?(retry: Retry): void
}

export interface BodyOptions {
  /**
   * After a failure, a POST is sent again only if the route has announced a key to resume by. It
   * follows no redirect. Default: `GET`.
   */
  method?: 'GET' | 'POST'
  /** The body of a POST. A `bigint` or an `ExactNumber` in it is sent with all its digits. */
  json?: unknown
}

/** A successful response. Call `close` whether or not its body has been read. */
export interface Connection {
  response: Response
  /** Throws a retryable error if the body is cut or stalls. */
  pieces: MarkedBody
  close(): void
}

/** The requests that one stream makes: the first, and each that goes on after a failure. */
export class Transport {
  readonly method: 'GET' | 'POST'
  readonly url: URL
  readonly headers: Headers
  readonly backoff: Backoff
  readonly #client: ClientOptions
  readonly #signal: AbortSignal | undefined
  readonly #body: string | undefined
  readonly #retry: Required<RetryOptions>

  constructor(
    client: ClientOptions,
    path: string | URL,
    {
      method = 'GET',
      json,
      query = {},
      headers,
      signal,
      retry,
      onRetry,
    }: RequestOptions & BodyOptions,
  ) {
    this.method = method
    this.url = resolveUrl(path, client.baseUrl)
    for (const [name, values] of Object.entries(query)) {
      for (const value of [values ?? []].flat()) this.url.searchParams.append(name, String(value))
    }
    this.headers = new Headers(headers)
    if (json !== undefined) {
      this.#body = jsonBody(json)
      if (!this.headers.has('content-type')) this.headers.set('content-type', MEDIA_TYPES.json)
    }
    this.#client = client
    this.#signal = signal
    this.#retry = { ...DEFAULT_RETRY, ...client.retry, ...retry }
    this.backoff = createBackoff(this.#retry, signal, onRetry)
  }

  /** What `read` makes of one response, which is closed however the reading ends. */
  async *read<T>(
    adjust: (request: OutgoingRequest) => void,
    read: (connection: Connection) => AsyncIterable<T>,
    firstByteMs?: number,
  ): AsyncGenerator<T, void, undefined> {
    const connection = await this.open(adjust, firstByteMs)
    try {
      yield* read(connection)
    } finally {
      connection.close()
    }
  }

  /** Sends one request, which `adjust` may change before the mutators do. */
  async open(
    adjust: (request: OutgoingRequest) => void,
    firstByteMs = this.#retry.firstByteMs,
  ): Promise<Connection> {
    const { fetch: send = fetch, mutators: given = [] } = this.#client
    const mutators = inOrder(given)
    const controller = childOf(this.#signal)
    const { signal } = controller
    const fixed = { method: this.method, body: this.#body }
    let mayPost = this.method === 'GET'
    let refreshed = false
    try {
      for (;;) {
        const asked = { ...fixed, url: new URL(this.url), headers: new Headers(this.headers) }
        adjust(asked)
        const request = (mayPost && asPost(asked)) || asked
        const { method, body } = request
        // Most redirects would turn a POST into a GET without its body, which gives other rows. The
        // rest could take the body to another origin.
        const redirect = method === 'POST' ? 'manual' : undefined
        for (const mutator of mutators) await mutator.mutate(request)
        const response = await within(firstByteMs, controller, () =>
          sendWithin(send, request.url, {
            method,
            body,
            redirect,
            headers: request.headers,
            signal,
          }),
        )
        if (response.ok) {
          const reader = response.body?.getReader()
          const read = (): Promise<Uint8Array | undefined> =>
            within(this.#retry.stallMs, controller, async () => (await reader?.read())?.value)
          return {
            response,
            pieces: new MarkedBody(read, response),
            close: () => controller.abort(),
          }
        }
        const { status } = response
        const text = await within(this.#retry.stallMs, controller, () => response.text())
        const error = errorOfResponse(status, text, response.headers.get('retry-after'))
        if (status === 401 && !refreshed && (await wantsAnotherTry(mutators, request))) {
          refreshed = true
        } else if (request !== asked && wantsGet(error)) {
          mayPost = false
        } else if (redirect && status < 400) {
          // A page sees a redirect as status 0.
          throw new StreamError(
            'HTTP_ERROR',
            'A POST does not follow a redirect. Use the final URL.',
            { status },
          )
        } else {
          throw error
        }
      }
    } catch (error) {
      controller.abort()
      throw error
    }
  }
}

/** Unlike `new URL(path, base)`, this keeps the base's own path. */
function resolveUrl(path: string | URL, baseUrl: ClientOptions['baseUrl']): URL {
  const base = String(baseUrl ?? '').replace(/\/+$/, '')
  const isUnderBase = base && !/^https?:/i.test(String(path))
  const url = isUnderBase ? `${base}/${String(path).replace(/^\//, '')}` : path
  return new URL(url, globalThis.location?.href)
}

/** Tells every mutator of a 401. */
async function wantsAnotherTry(mutators: Mutator[], request: OutgoingRequest): Promise<boolean> {
  const answers = await Promise.all(mutators.map((mutator) => mutator.onUnauthorized?.(request)))
  return answers.includes(true)
}

/**
 * Waits for the network, but not for ever. The clock does not run while the caller is busy with
 * what it got.
 */
async function within<T>(
  ms: number,
  controller: AbortController,
  start: () => Promise<T>,
): Promise<T> {
  const stall = (): void =>
    controller.abort(new StreamError('STALLED', `The server sent nothing for ${ms} ms.`))
  const timer = ms > 0 ? setTimeout(stall, ms) : undefined
  const { signal } = controller
  try {
    signal.throwIfAborted()
    // Node 20's `fetch` may never settle a read that is aborted after the last byte has arrived.
    return await unlessAborted(start(), signal)
  } catch (error) {
    signal.throwIfAborted()
    throw connectionLost(error)
  } finally {
    clearTimeout(timer)
  }
}

/** A character that is split between two pieces arrives whole. */
export async function* texts(
  pieces: AsyncIterable<Uint8Array>,
): AsyncGenerator<string, void, undefined> {
  const streaming = new TextDecoder()
  const whole = new TextDecoder('utf-8', { ignoreBOM: true })
  let atBoundary = false
  for await (const piece of pieces) {
    if (piece.length === 0) continue
    // In Node a decoder that never streams is several times faster, and most pieces start and end
    // between characters.
    const endsWhole = piece[piece.length - 1] < 0x80
    yield atBoundary && endsWhole ? whole.decode(piece) : streaming.decode(piece, { stream: true })
    atBoundary = endsWhole
  }
}
