import http from 'node:http'

/** The response, paused. */
export function open(url, { body, ...options } = {}) {
  return new Promise((resolve, reject) =>
    http
      .request(url, { agent: false, ...options }, resolve)
      .on('error', reject)
      .end(body),
  )
}

/** Reads a response to its end or its break. */
export async function drain(response) {
  const pieces = []
  response
    .on('data', (piece) => pieces.push(piece))
    .on('error', () => {})
    .resume()
  if (!response.closed) await new Promise((resolve) => response.on('close', resolve))
  const bytes = Buffer.concat(pieces)
  return {
    status: response.statusCode,
    headers: response.headers,
    complete: response.complete,
    bytes,
    get text() {
      return bytes.toString()
    },
    get json() {
      return JSON.parse(this.text)
    },
    /** The lines that are whole. */
    get lines() {
      return this.text.split('\n').slice(0, -1)
    },
  }
}

export const request = async (url, options) => drain(await open(url, options))

/** A request whose response is thrown away. Destroy it to leave, even before the status. */
export const send = (url) =>
  http
    .get(url, { agent: false }, (response) => response.on('error', () => {}).resume())
    .on('error', () => {})

export const NDJSON = { accept: 'application/x-ndjson' }

/** Shorthands for one origin. */
export function callers(origin) {
  return {
    origin,
    get: (path, headers) => request(origin + path, { headers }),
    open: (path, headers) => open(origin + path, { headers: { ...NDJSON, ...headers } }),
    post: (path, type, body, headers) =>
      request(origin + path, {
        method: 'POST',
        headers: { 'content-type': type, ...headers },
        body,
      }),
    /** The lines of an NDJSON response that must be whole. */
    async lines(path, headers) {
      const response = await request(origin + path, { headers: { ...NDJSON, ...headers } })
      if (response.status !== 200 || !response.complete)
        throw new Error(`${path} gave ${response.status}: ${response.text.slice(-400)}`)
      return response.lines
    },
  }
}

/** Gathers the text of a response as it arrives. */
export function follow(response) {
  const seen = { text: '', closed: false, leave: () => response.destroy() }
  response
    .setEncoding('utf8')
    .on('data', (text) => (seen.text += text))
    .on('error', () => {})
    .on('close', () => (seen.closed = true))
  return seen
}

export const query = (pairs) => `?${new URLSearchParams(pairs)}`
