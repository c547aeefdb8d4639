/** A request that is about to be sent. */
export interface OutgoingRequest {
  url: URL
  headers: Headers
  /** The client always sets it. Like `body`, it is there to be signed, and cannot be changed. */
  readonly method?: 'GET' | 'POST'
  /** The JSON text of a POST, or a query that is too long for the URL. */
  readonly body?: string | undefined
}

/**
 * Changes every request, including retries, just before it is sent.
 *
 * @example
 * ```ts
 * const team: Mutator = { mutate: ({ headers }) => headers.set('x-team', 'finance') }
 * const client = createClient({ mutators: [team] })
 * ```
 */
export interface Mutator {
  /** Lower runs first. Ties keep the order of the list, and mutators without `order` run last. */
  order?: number
  mutate(request: OutgoingRequest): void | Promise<void>
  /** Called after a 401. If it returns true, the request is made and sent once more. */
  onUnauthorized?(request: OutgoingRequest): boolean | Promise<boolean>
}

export function inOrder(mutators: readonly Mutator[]): Mutator[] {
  // Two without an order give NaN, which `sort` takes for a tie.
  return [...mutators].sort(({ order: a = Infinity }, { order: b = Infinity }) => a - b)
}

/** A header holds bytes, one to a character. */
export function utf8Bytes(text: string): string {
  return String.fromCharCode(...new TextEncoder().encode(text))
}

/**
 * Sends an API key in the `X-API-Key` header.
 *
 * @example
 * ```ts
 * const client = createClient({ mutators: [apiKey('change-me')] })
 * ```
 */
export function apiKey(key: string): Mutator {
  return { mutate: ({ headers }) => headers.set('x-api-key', key) }
}

/**
 * Sends HTTP Basic credentials, for a proxy that requires them.
 *
 * @example
 * ```ts
 * const client = createClient({ mutators: [basicAuth('ada', 'secret')] })
 * ```
 */
export function basicAuth(user: string, password: string): Mutator {
  const encoded = btoa(utf8Bytes(`${user}:${password}`))
  return { mutate: ({ headers }) => headers.set('authorization', `Basic ${encoded}`) }
}

/**
 * Sends a bearer token. `refresh` is called for a new token after a 401, and for the first one if
 * `token` is undefined.
 *
 * @example
 * ```ts
 * const refresh = async () => (await fetch('/token')).text()
 * const client = createClient({ mutators: [bearer(undefined, refresh)] })
 * ```
 */
export function bearer(
  token: string | undefined,
  refresh?: () => string | Promise<string>,
): Mutator {
  let renewing: Promise<void> | undefined
  const renew = async (): Promise<void> => {
    token = await refresh?.()
  }
  // Streams that are refused together share one refresh.
  const renewOnce = (): Promise<void> => {
    renewing ??= renew().finally(() => {
      renewing = undefined
    })
    return renewing
  }
  return {
    async mutate({ headers }) {
      await (token === undefined ? renewOnce() : renewing)
      if (token !== undefined) headers.set('authorization', `Bearer ${token}`)
    },
    async onUnauthorized({ headers }) {
      if (refresh && headers.get('authorization') === `Bearer ${token}`) await renewOnce()
      return refresh !== undefined
    },
  }
}
