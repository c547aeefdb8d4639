/** A request that is about to be sent. */
export interface OutgoingRequest {
  url: URL
  headers: Headers
}

/** Changes every request, each retry included, just before it is sent. */
export interface Mutator {
  /** Lower runs first. Equal ones keep their sequence, and those without run last. */
  order?: number
  mutate(request: OutgoingRequest): void | Promise<void>
  /** Called after a 401. If it gives true, the request is made and sent once more. */
  onUnauthorized?(request: OutgoingRequest): boolean | Promise<boolean>
}

export function inOrder(mutators: readonly Mutator[]): Mutator[] {
  return [...mutators].sort(({ order: a = Infinity }, { order: b = Infinity }) =>
    a === b ? 0 : a - b,
  )
}

/** Sends `X-API-Key`. */
export function apiKey(key: string): Mutator {
  return { mutate: ({ headers }) => headers.set('x-api-key', key) }
}

/** Sends Basic credentials, for a proxy that asks for them. */
export function basicAuth(user: string, password: string): Mutator {
  const encoded = btoa(String.fromCharCode(...new TextEncoder().encode(`${user}:${password}`)))
  return { mutate: ({ headers }) => headers.set('authorization', `Basic ${encoded}`) }
}

/**
 * Sends a bearer token. `refresh` gives a new one after a 401, and the first if `token` is
 * undefined.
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
