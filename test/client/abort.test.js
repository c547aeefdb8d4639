import { once } from 'node:events'
import http from 'node:http'
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import { gzipSync } from 'node:zlib'
import t from 'tap'
import { orTimeout } from '../../dist/core/waiting/or-timeout.js'
import { makeSnapshot } from '../../dist/src/cli/export/snapshots.js'
import { createClient } from '../../dist/src/client/index.js'
import { collect } from '../support/wait.js'

const NDJSON = { 'content-type': 'application/x-ndjson' }
const ENOUGH = new Error('enough')

/** `whole`, the error's code or message, or `hung`. */
async function outcomeOf(work) {
  const outcome = work.then(
    () => 'whole',
    ({ code, message }) => code ?? message,
  )
  return (await orTimeout(outcome, 5000)) ?? 'hung'
}

async function clientOf(t, handler) {
  const server = http.createServer(handler)
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => (server.closeAllConnections(), server.close()))
  return createClient({ baseUrl: `http://127.0.0.1:${server.address().port}` })
}

t.test('an abort ends the loop at any moment after the last row', async (t) => {
  const client = await clientOf(t, async (request, response) => {
    response.writeHead(200, NDJSON).write('1\n')
    await sleep(5)
    response.end('2\n')
  })
  async function readAndAbort(microtasks) {
    const controller = new AbortController()
    const abortSoon = async () => {
      for (let left = microtasks; left > 0; left--) await null
      controller.abort(ENOUGH)
    }
    for await (const row of client.rows('/', { signal: controller.signal }))
      if (row === 2) abortSoon()
  }
  for (let microtasks = 0; microtasks < 60; microtasks += 3) {
    const outcome = await outcomeOf(readAndAbort(microtasks))
    if (!t.match(outcome, /^(whole|enough)$/, `after ${microtasks} microtasks`)) break
  }
})

t.test('an abort ends the loop while the end of a body is being decompressed', async (t) => {
  let controller
  const client = await clientOf(t, async (request, response) => {
    const aborted = controller
    response.writeHead(200, { ...NDJSON, 'content-encoding': 'gzip' }).flushHeaders()
    await sleep(5)
    response.end(gzipSync('1\n'))
    await nextTurn()
    aborted.abort(ENOUGH)
  })
  for (let round = 0; round < 20; round++) {
    controller = new AbortController()
    const outcome = await outcomeOf(collect(client.rows('/', { signal: controller.signal })))
    if (!t.match(outcome, /^(whole|enough)$/)) break
  }
})

for (const [what, answer] of [
  ['a response', () => new Promise(() => {})],
  ['rows', async () => new Response(new ReadableStream(), { headers: NDJSON })],
  ["an error's body", async () => new Response(new ReadableStream(), { status: 500 })],
]) {
  t.test(`the wait for ${what} ends even if fetch ignores its signal`, async (t) => {
    const client = createClient({ baseUrl: 'http://127.0.0.1', fetch: answer })
    const controller = new AbortController()
    setTimeout(() => controller.abort(ENOUGH), 20)
    const retry = { attempts: 0, firstByteMs: 20, stallMs: 20 }
    const reads = [{ signal: controller.signal }, { retry }].map((options) =>
      outcomeOf(collect(client.rows('/', options))),
    )
    t.strictSame(await Promise.all(reads), ['enough', 'STALLED'])
  })
}

t.test("an export's wait for its snapshot ends even if fetch ignores its signal", async (t) => {
  const controller = new AbortController()
  setTimeout(() => controller.abort(ENOUGH), 20)
  const snapshot = makeSnapshot({
    url: new URL('http://127.0.0.1/tables/items'),
    client: { fetch: async () => new Response(new ReadableStream()) },
    request: { signal: controller.signal },
  })
  t.equal(await outcomeOf(snapshot), 'enough')
})
