import { once } from 'node:events'
import http from 'node:http'
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'

/** The response, paused. */
export async function open(url, headers = {}) {
  const [response] = await once(http.get(url, { agent: false, headers }), 'response')
  if (response.statusCode !== 200) throw new Error(`${url} gave ${response.statusCode}.`)
  return response.on('error', () => {})
}

/** A short answer's `body`, and the `ms` until its end. */
export async function ask(url, headers) {
  const started = performance.now()
  const body = await text(await open(url, headers))
  return { ms: performance.now() - started, body }
}

/** The first piece of an answer as `body`, and the `ms` until it came. */
export async function askForStart(url) {
  const started = performance.now()
  const response = await open(url)
  const [piece] = await once(response, 'data')
  const ms = performance.now() - started
  response.destroy()
  return { ms, body: piece.toString() }
}

/** The `result` of the promise `work`, and the `waits` for `/healthz` in milliseconds meanwhile. */
export async function whileAskingHealth(origin, pauseMs, work) {
  let running = true
  const waits = []
  async function askHealth() {
    for (; running; await sleep(pauseMs)) waits.push((await ask(`${origin}/healthz`)).ms)
  }
  const [result] = await Promise.all([work.finally(() => (running = false)), askHealth()])
  return { result, waits }
}
