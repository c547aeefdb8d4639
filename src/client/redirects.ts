const MAX_REDIRECTS = 20

/**
 * `fetch` leaves `Authorization` behind when it is redirected to another origin, but takes
 * `X-API-Key` along. This leaves both. A page is not shown a redirect, so there its browser follows.
 */
export async function sendWithin(
  send: typeof fetch,
  url: URL,
  init: RequestInit & { headers: Headers },
): Promise<Response> {
  const mustFollow = !globalThis.location && !init.redirect && init.headers.has('x-api-key')
  if (!mustFollow) return send(url, init)
  for (let left = MAX_REDIRECTS; ; left--) {
    const response = await send(url, { ...init, redirect: 'manual' })
    const location = response.headers.get('location')
    if (response.ok || !location || !left) return response
    await response.body?.cancel()
    const { origin } = url
    url = new URL(location, url)
    if (url.origin === origin || url.origin === origin.replace('http:', 'https:')) continue
    const headers = new Headers(init.headers)
    for (const name of ['x-api-key', 'authorization', 'cookie']) headers.delete(name)
    return send(url, { ...init, headers })
  }
}
