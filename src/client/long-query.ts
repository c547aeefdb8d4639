import type { StreamError } from './errors.js'
import type { OutgoingRequest } from './mutators.js'

/** nginx takes 8 KB for the line that holds the URL. */
const MAX_URL_LENGTH = 8000
const READ_PATH = /(\/(?:tables|reports)\/[^/]+(?:\/parts)?)\/?$/

/** The `POST …/query` that stands for a GET, if that is a read with a long URL. A link has none. */
export function asPost({ url, headers: given }: OutgoingRequest): OutgoingRequest | undefined {
  const { href, pathname, search } = url
  if (href.length < MAX_URL_LENGTH || !READ_PATH.test(pathname) || /[?&]_link=/.test(search)) return
  const headers = new Headers(given)
  headers.set('content-type', 'application/x-www-form-urlencoded')
  const target = new URL(url.origin + pathname.replace(READ_PATH, '$1/query'))
  return { method: 'POST', url: target, headers, body: search.slice(1) }
}

/** Whether that POST was redirected or turned away, as by an earlier release or by a proxy. */
export function wantsGet({ status = 0, code }: StreamError): boolean {
  return status <= 405 && /^(HTTP_ERROR|NOT_FOUND|FOREIGN_ORIGIN)$/.test(code)
}
