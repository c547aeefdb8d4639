import { once } from 'node:events'
import http from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { trackingSql } from '../../dist/db/live/tracking-sql.js'
import { createClient } from '../../dist/src/client/index.js'
import { createDatabase } from '../support/database.js'
import { parseEvents, rowEvents, SSE } from '../support/events.js'
import { follow } from '../support/http.js'
import { startProxy } from '../support/proxy.js'
import { startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'
import { lockTable, record, watch } from '../support/watch.js'

const table = { schema: 'public', name: 'counter', sql: 'counter', kind: 'table', keys: [['id']] }
// PostgreSQL 13 cannot replace a trigger.
const tracking = trackingSql(table, 'postgres').join(';').replace('or replace trigger', 'trigger')
const database = await createDatabase(`
  create table counter (id int primary key, n int); insert into counter values (1, 0);
  ${tracking}`)
const server = await startServer(database)
const COUNT = 'update counter set n = n + 1'
const counter = () => database.rows('select n from counter')
const COUNTER = '/tables/counter?select=n&_watch=0.1'
const WITH_STATUS = { accept: 'application/x-ndjson; status=true' }

const statusesIn = ({ text }) =>
  parseEvents(text)
    .filter(({ event }) => event === 'watch-status')
    .map(({ data }) => JSON.parse(data))
const isBehind = (seen, behind = true) => waitFor(() => seen.statuses.at(-1)?.behind === behind)

async function subscribe(t, from, path, headers = SSE) {
  const seen = follow(await from.open(path, headers))
  t.teardown(seen.leave)
  return seen
}

t.test('a watch says that it is behind while its table is locked, and catches up', async (t) => {
  const events = await subscribe(t, server, COUNTER)
  const lines = await watch(t, server, COUNTER)
  await waitFor(() => statusesIn(events).length >= 2)
  const [first, second] = statusesIn(events)
  t.match([first, second], [{ behind: false }, { behind: false }])
  t.equal(first.confirmedAt, JSON.parse(rowEvents(events.text)[0].data).at)
  t.ok(second.confirmedAt > first.confirmedAt, 'an unchanged result is confirmed again')

  const unlock = await lockTable(t, database, 'counter', COUNT)
  const lockedAt = new Date().toISOString()
  const behind = await waitFor(() => statusesIn(events).find(({ behind }) => behind))
  t.ok(behind.confirmedAt <= lockedAt && behind.ageMs >= 2000)
  await sleep(1000)
  await unlock()
  const unlockedAt = new Date().toISOString()
  // Four times the wait for the lock would be twelve seconds.
  await waitFor(() => statusesIn(events).at(-1).confirmedAt > unlockedAt, 8000)
  t.equal(statusesIn(events).at(-1).behind, false)
  t.strictSame(JSON.parse(rowEvents(events.text).at(-1).data).rows, await counter())
  t.strictSame(
    lines.lines().map((line) => Object.keys(JSON.parse(line))),
    new Array(2).fill(['at', 'rows']),
    'NDJSON has only results, unless more is asked for',
  )
})

t.test('a watch is behind as soon as a poll has failed', async (t) => {
  let isDown = false
  const proxy = await startProxy(database.url, () => (isDown ? { pass: () => 0 } : {}))
  const events = await subscribe(t, await startServer(proxy), COUNTER)
  isDown = true
  proxy.cutAll()
  await waitFor(() => statusesIn(events).at(-1)?.behind)
  isDown = false
  await waitFor(() => !statusesIn(events).at(-1).behind)
  t.equal(rowEvents(events.text).length, 1)
})

t.test('a newcomer, a reconnection and a poll learn the true age', async (t) => {
  const path = '/tables/counter?select=n&_watch=3600'
  const first = await subscribe(t, server, path)
  const [{ confirmedAt }] = await waitFor(() => statusesIn(first)[0] && statusesIn(first))
  const known = { 'last-event-id': rowEvents(first.text)[0].id }
  await sleep(300)

  const again = await subscribe(t, server, path, { ...SSE, ...known })
  const lines = await subscribe(t, server, path, WITH_STATUS)
  await waitFor(() => statusesIn(again).length > 0 && lines.text.includes('status'))
  const polled = await server.lines(`${path}&_poll=true`, { ...WITH_STATUS, ...known })
  t.strictSame([rowEvents(again.text), polled.length], [[], 1])
  const statuses = [lines.text.split('\n')[1], polled[0]].map((line) => JSON.parse(line).status)
  for (const status of [statusesIn(again)[0], ...statuses]) {
    t.match(status, { confirmedAt, behind: false })
    t.ok(status.ageMs >= 299 && status.ageMs <= Date.now() - Date.parse(confirmedAt) + 2)
    t.ok(status.nextInMs > 3_500_000)
  }
  t.equal((await server.get(`${path}&_poll=true`, { ...SSE, ...known })).text, '')
})

t.test('the client tells that a connection is silent, long before it drops it', async (t) => {
  const proxy = await startProxy(server.origin, () => ({}))
  const client = createClient({ baseUrl: proxy.url })
  const one = record(t, (options) => client.watch(COUNTER, options))
  const several = record(t, (options) => client.watchAll({ n: COUNTER }, options))
  const retry = { stallMs: 3000 }
  const live = record(t, (options) => client.live('/live/counter', { ...options, retry }))
  for (const seen of [one, several, live]) await isBehind(seen, false)
  proxy.silenceAll()
  const silencedAt = Date.now()
  for (const seen of [one, several]) {
    await isBehind(seen)
    const [last, behind] = seen.statuses.slice(-2)
    t.strictSame(behind, { ...last, behind: true })
    t.ok(last.confirmedAt <= silencedAt + 100)
  }
  // The server promises a live stream no status, so only the stall tells.
  t.match(await waitFor(() => live.statuses.find(({ behind }) => behind)), {
    error: { code: 'STALLED' },
  })
})

t.test("the client's times are by its own clock, also when it polls", async (t) => {
  const proxy = http.createServer(({ url, headers }, response) => {
    if (headers.accept === SSE.accept) return response.writeHead(403).end('Not here')
    http.get(server.origin + url, { headers }, async (answer) => {
      const text = (await answer.setEncoding('utf8').toArray()).join('')
      response.writeHead(200, answer.headers).end(text.replace(/"\d{4}-/g, '"1999-'))
    })
  })
  await once(proxy.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => (proxy.closeAllConnections(), proxy.close()))
  const started = Date.now()
  const client = createClient({ baseUrl: `http://127.0.0.1:${proxy.address().port}` })
  const seen = record(t, (options) => client.watch(COUNTER, options))
  await waitFor(() => seen.statuses.length >= 3)
  t.strictSame(seen.values, [await counter()])
  for (const { behind, confirmedAt } of seen.statuses)
    t.ok(!behind && confirmedAt >= started - 200 && confirmedAt <= Date.now())
  t.ok(seen.statuses[2].confirmedAt > seen.statuses[0].confirmedAt)
})

t.test('live() is behind while a poll hangs, and catches up', async (t) => {
  let answering = Promise.resolve()
  const client = createClient({
    baseUrl: server.origin,
    async fetch(url, init) {
      if (init.headers.get('accept') === SSE.accept) return new Response('No', { status: 403 })
      await answering
      return fetch(url, init)
    },
  })
  const seen = record(t, (options) =>
    client.live('/live/counter?select=n', { ...options, pollMs: 20 }),
  )
  await isBehind(seen, false)
  let answer
  answering = new Promise((resolve) => (answer = resolve))
  try {
    await isBehind(seen)
    const [last, behind] = seen.statuses.slice(-2)
    t.strictSame([last.behind, behind], [false, { ...last, behind: true }])
    await database.rows(COUNT)
  } finally {
    answer()
  }
  await isBehind(seen, false)
  const [row] = await counter()
  await waitFor(() => seen.values.at(-1).n === row.n)
})

for (const [method, path, rowsOf] of [
  ['watch', COUNTER, (rows) => rows],
  ['watchAll', { n: COUNTER }, ({ rows }) => rows],
  ['live', '/live/counter?select=n', (row) => [row]],
]) {
  t.test(`${method}() can outlast any absence of the server, and says so`, async (t) => {
    let isDown = false
    const proxy = await startProxy(server.origin, () => (isDown ? { pass: () => 0 } : {}))
    const retry = { attempts: Infinity, minDelayMs: 1, maxDelayMs: 2 }
    const client = createClient({ baseUrl: proxy.url, retry })
    const seen = record(t, (options) => client[method](path, { ...options, pollMs: 50 }))
    await isBehind(seen, false)
    isDown = true
    proxy.cutAll()
    await waitFor(() => seen.statuses.filter(({ error }) => error).length > 20)
    const { confirmedAt } = seen.statuses.findLast(({ behind }) => !behind)
    t.match(seen.statuses.at(-1), { behind: true, confirmedAt, error: { code: 'CONNECTION_LOST' } })
    await database.rows(COUNT)
    await sleep(100)
    isDown = false
    await isBehind(seen, false)
    t.strictSame(rowsOf(seen.values.at(-1)), await counter())
  })
}

t.test('the client outlasts a lock that is longer than the statement timeout', async (t) => {
  const { origin } = await startServer(database, { 'statement-ms': 300 })
  const client = createClient({ baseUrl: origin, retry: { attempts: Infinity, maxDelayMs: 10 } })
  const seen = record(t, (options) => client.watch(COUNTER, options))
  await isBehind(seen, false)
  const unlock = await lockTable(t, database, 'counter', COUNT)
  await waitFor(() => seen.statuses.at(-1).error?.code === 'STATEMENT_TIMEOUT')
  await unlock()
  await isBehind(seen, false)
  t.strictSame(seen.values.at(-1), await counter())
})
