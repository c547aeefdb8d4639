import { once } from 'node:events'
import http from 'node:http'

/** The response, paused. */
export async function open(url, headers = {}) {
  const [response] = await once(http.get(url, { agent: false, headers }), 'response')
  if (response.statusCode !== 200) throw new Error(`${url} gave ${response.statusCode}.`)
  return response.on('error', () => {})
}

/** Milliseconds until a response has its first `data`, or its `end`. */
export async function msUntil(event, url) {
  const started = performance.now()
  const response = await open(url)
  await once(response.resume(), event)
  const ms = performance.now() - started
  response.destroy()
  return ms
}
