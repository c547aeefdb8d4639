import { setImmediate as nextTurn } from 'node:timers/promises'
import t from 'tap'
import { createClient } from '../../dist/src/client/index.js'
import { sse } from '../../dist/src/index.js'
import { createDatabase } from '../support/database.js'
import { cli } from '../support/process.js'
import { startProxy } from '../support/proxy.js'
import { seeded } from '../support/seeded.js'
import { startApp, startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'

const retry = { minDelayMs: 1, maxDelayMs: 5, attempts: 50 }
const app = await startApp((app) =>
  app.get('/', async function* ({ headers }) {
    for (let id = Number(headers['last-event-id'] ?? 0) + 1; id <= 100; id++)
      yield id % 2
        ? sse({ event: 'tick', id, data: { id } })
        : sse({ event: 'note', id, data: `line\n${id}` })
  }),
)
const client = createClient({ baseUrl: app.origin, retry })
const numbers = Array.from({ length: 100 }, (_, n) => n + 1)

t.test('named events reach their handlers once and in order, through reconnections', async (t) => {
  const { below } = seeded(1)
  const proxy = await startProxy(app.origin, () => {
    const cutAt = below(1000)
    return { pass: (_, offset) => cutAt - offset }
  })
  const seen = []
  const calls = []
  const events = client.events(proxy.url, {
    headers: { 'accept-encoding': 'identity' },
    onOpen: () => calls.push('open'),
    onClose: (error) => calls.push(error ?? 'close'),
  })
  await events
    .on('tick', ({ id }) => seen.push(id))
    .on('note', (text) => seen.push(Number(text.split('\n')[1]))).done
  t.strictSame(seen, numbers)
  await waitFor(() => calls.at(-1) === 'close')
  t.ok(calls.length > 3)
  t.equal(events.lastEventId, '100')
})

t.test('handlers run no more than a given number at once', async (t) => {
  let [running, most, handled] = [0, 0, 0]
  await client.events('/', { concurrency: 3, lastEventId: '40' }).on('tick', async () => {
    most = Math.max(most, ++running)
    await nextTurn()
    running--
    handled++
  }).done
  t.strictSame([most, handled], [3, 30])
})

t.test('a handler that throws, or close(), ends the stream', async (t) => {
  await t.rejects(client.events('/').on('tick', () => Promise.reject(new Error('no'))).done, /no/)
  const events = client.events('/').on('note', () => events.close())
  await events.done
  t.equal(events.lastEventId, '2')
})

t.test('live() falls back to polling from the same position, and returns to SSE', async (t) => {
  const database = await createDatabase(
    'create table events (id serial primary key); insert into events default values',
  )
  await cli(['track', 'events', '--apply', '--db', database.url])
  const proxy = await startProxy((await startServer(database)).origin, () => {})
  let blocked = false
  const flaky = (url, init) =>
    blocked && init.headers.get('accept') === 'text/event-stream'
      ? Promise.reject(new Error('blocked'))
      : fetch(url, init)
  const transports = []
  const options = { pollMs: 10, sseRetryMs: 300, onTransport: (name) => transports.push(name) }
  const ids = []
  for await (const { id } of createClient({ baseUrl: proxy.url, retry, fetch: flaky }).live(
    '/live/events',
    options,
  )) {
    ids.push(id)
    if (transports.length === 3) break
    if (id === 3) proxy.cutAll()
    blocked = id >= 3 && id < 10
    await database.rows('insert into events default values')
  }
  t.strictSame(transports, ['sse', 'polling', 'sse'])
  t.strictSame(
    ids,
    ids.map((_, index) => index + 1),
  )
})
