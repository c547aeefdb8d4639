import { once } from 'node:events'
import http from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { createClient } from '../../dist/src/client/index.js'
import { fakeClock } from '../support/clock.js'
import { createDatabase, roleName } from '../support/database.js'
import { rowEvents, SSE } from '../support/events.js'
import { scratchFolder } from '../support/files.js'
import { follow } from '../support/http.js'
import { recordStatements, startProxy } from '../support/proxy.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'
import { watch } from '../support/watch.js'

const role = roleName()
const database = await createDatabase(`
  create table shops (id int primary key, name text);
  insert into shops values (1, 'North'), (2, 'South');
  create table sales (id serial primary key, shop_id int references shops, amount numeric, at timestamptz default '2024-03-01 23:30Z');
  create table counter (id int primary key, n int8, _poll text); insert into counter values (1, 0, 'a');
  create view bulky as select n, repeat(md5(n::text), 20000) as padding from counter;
  create view slow as select n from counter, pg_sleep(0.1);
  create table big as select n as id, repeat('x', 100) as padding from generate_series(1, 50000) n;
  create role ${role};
  grant select on sales to ${role};
  alter table sales enable row level security;
  create policy own on sales using (shop_id = (current_setting('request.jwt.claims')::json ->> 'shop')::int)`)
const reports = scratchFolder({
  'counted.sql': '-- param: times int\nselect n * $1 as n from counter',
})
const recorded = await recordStatements(database)
const server = await startServer(recorded, { reports, 'link-secret': SECRET })
const guarded = await startServer(database, { 'jwt-secret': SECRET })
const count = () => database.rows('update counter set n = n + 1')
const counter = () => database.oracle('select n from counter')
const COUNTER = '/tables/counter?select=n&_watch=0.1'

/** The statements that have read rows. */
const looks = () =>
  recorded.statements.filter(
    ({ sql }) => /^select .* from "public"\./s.test(sql) && !/limit 0\b/.test(sql),
  )
const forgetLooks = () => void recorded.statements.splice(0)
const moreLooks = (more) => {
  const wanted = looks().length + more
  return waitFor(() => looks().length >= wanted)
}
t.beforeEach(forgetLooks)

t.test(
  'an aggregate follows inserts, updates, deletes and a truncate, and nothing else',
  async (t) => {
    const seen = await watch(
      t,
      server,
      '/tables/sales?select=...shops(name),amount.sum()&_watch=0.1',
    )
    const oracle =
      'select name, sum(amount) from sales join shops on shops.id = shop_id group by 1 order by 1'
    await seen.shows([])
    for (const change of [
      'insert into sales (shop_id, amount) values (1, 10.50), (2, 9007199254740993), (1, 1)',
      'update sales set amount = amount + 1 where shop_id = 2',
      'delete from sales where amount = 1',
      'truncate sales',
    ]) {
      await database.rows(change)
      await seen.shows(await database.oracle(oracle))
      await database.rows('update sales set at = at')
      await moreLooks(2)
    }
    t.equal(seen.lines().length, 5)
    t.match(seen.lines()[0], /^ *{"at":"\d{4}-\d\d-\d\dT[\d:.]+Z","rows":\[\]}$/)
    seen.leave()
  },
)

t.test('two tenants who watch one URL each get only their own', async (t) => {
  const path = '/tables/sales?select=amount.sum()&_watch=0.1'
  const tenants = []
  for (const shop of [1, 2]) {
    tenants.push(await watch(t, guarded, path, await bearerOf({ role, sub: 'same', shop })))
  }
  await database.rows('insert into sales (shop_id, amount) values (1, 5), (2, 7)')
  await tenants[0].shows(['{"sum":5}'])
  await tenants[1].shows(['{"sum":7}'])
  t.strictSame(
    tenants.map((seen) => seen.results().length),
    [2, 2],
  )

  await database.rows(`revoke select on sales from ${role}`)
  await waitFor(() => tenants.every((seen) => seen.closed))
  t.match(tenants[0].text, /code=FORBIDDEN/)
  await database.rows(`grant select on sales to ${role}`)
})

t.test('subscribers share a query, unless their zone, range or parameters differ', async (t) => {
  const path = '/tables/sales?select=at&_watch=3600'
  for (let n = 0; n < 5; n++) await watch(t, server, path, n % 2 ? SSE : {})
  t.equal(looks().length, 1)
  const inBerlin = await watch(t, server, path, { prefer: 'timezone=Europe/Berlin' })
  await inBerlin.shows(new Array(2).fill('{"at":"2024-03-02T00:30:00+01:00"}'))
  await (
    await watch(t, server, path, { range: '0-0' })
  ).shows(['{"at":"2024-03-01T23:30:00+00:00"}'])
  await count()
  for (const times of [2, 3]) {
    const seen = await watch(t, server, `/reports/counted?times=${times}&_watch=3600`)
    await seen.shows(await database.oracle(`select n * ${times} as n from counter`))
  }
})

t.test('polls in a row share a result until it is as old as their interval', async (t) => {
  const poll = async (seconds) =>
    JSON.parse(await server.lines(`/tables/counter?select=m:n&_watch=${seconds}&_poll=true`))
  const first = await poll(3600)
  await count()
  for (let n = 0; n < 9; n++) t.strictSame(await poll(3600), first)
  t.equal(looks().length, 1)

  await poll(0.2)
  await count()
  await sleep(200)
  t.strictSame((await poll(0.2)).rows, await database.rows('select n::int as m from counter'))
})

t.test('a kept result is for one identity, which must still have its privileges', async (t) => {
  const poll = async (shop) =>
    (
      await guarded.get(
        '/tables/sales?select=amount&_watch=3600&_poll=true',
        await bearerOf({ role, shop }),
      )
    ).json
  for (const shop of [1, 2, 1, 2]) {
    const { rows } = await poll(shop)
    t.strictSame(rows, await database.rows(`select amount::int from sales where shop_id = ${shop}`))
  }
  await database.rows(`revoke select on sales from ${role}`)
  t.match(await poll(1), { code: 'FORBIDDEN' })
  await database.rows(`grant select on sales to ${role}`)
})

t.test('with --db-claim, 40 tokens that differ only in sub share a query', async (t) => {
  const sharing = await startServer(recorded, { 'jwt-secret': SECRET, 'db-claim': ['shop'] })
  const path = '/tables/sales?select=amount&_watch=3600'
  const oracle = (shop) => database.oracle(`select amount from sales where shop_id = ${shop}`)
  const view = async (sub, shop) => {
    const seen = await watch(t, sharing, path, await bearerOf({ role, sub, shop }))
    await seen.shows(await oracle(shop))
  }
  await Promise.all(Array.from({ length: 40 }, (_, n) => view(`user ${n}`, 1)))
  t.equal(looks().length, 1)
  await view('user 0', 2)
  t.equal(looks().length, 2)
})

t.test("one subscriber's position does not cut another's result", async (t) => {
  const path = '/tables/shops?select=id&_watch=3600'
  await (await watch(t, server, path, { 'last-event-id': '[1]' })).shows(['{"id":2}'])
  await (await watch(t, server, path)).shows(['{"id":1}', '{"id":2}'])
})

t.test('a reconnection and a poll get nothing until the result changes', async (t) => {
  const first = follow(await server.open(COUNTER, SSE))
  const [{ id }] = await waitFor(() => rowEvents(first.text).length && rowEvents(first.text))
  first.leave()
  const again = follow(await server.open(COUNTER, { ...SSE, 'last-event-id': id }))
  await moreLooks(2)
  t.strictSame(await server.lines(`${COUNTER}&_poll=true`, { 'last-event-id': id }), [])
  t.strictSame(rowEvents(again.text), [])

  await count()
  const [event] = await waitFor(() => rowEvents(again.text).length && rowEvents(again.text))
  again.leave()
  const [polled] = await server.lines(`${COUNTER}&_poll=true`, { 'last-event-id': id })
  const rows = (await counter()).map((row) => JSON.parse(row))
  t.match([JSON.parse(event.data), JSON.parse(polled)], [{ rows }, { rows, id: event.id }])
})

t.test('a subscriber who is slow skips to the newest result, and holds nobody up', async (t) => {
  const path = '/tables/bulky?_watch=0.1'
  const stalled = await server.open(path)
  const quick = await watch(t, server, path)
  const CHANGES = 20
  for (let change = 0; change < CHANGES; change++) {
    const before = quick.text.length
    await count()
    await waitFor(() => quick.text.length >= before + 640_000)
  }
  const slow = follow(stalled)
  const newest = `"n":${await database.value('select n from counter')},`
  await waitFor(() => slow.text.includes(newest))
  t.ok(slow.text.split('\n').length < CHANGES)
  slow.leave()
  quick.leave()
})

t.test('slow queries rest between looks, and take turns in a share of the pool', async (t) => {
  const small = await startServer(recorded, { pool: 4 })
  const all = []
  for (const n of [1, 2, 3])
    all.push(await watch(t, small, `/tables/slow?select=n${n}:n&n=gt.-${n}&limit=${n}&_watch=0.1`))
  forgetLooks()
  await moreLooks(6)
  for (const seen of all) seen.leave()
  const turns = looks()
  for (const [index, look] of turns.slice(1).entries()) t.ok(look.start >= turns[index].end)
  const [one, next] = turns.filter(({ sql }) => sql === turns[0].sql)
  t.ok(next.start - one.end > 3 * (one.end - one.start))
})

t.test('a watch rides out a database that goes away, but not for ever', async (t) => {
  let isDown = false
  const proxy = await startProxy(database.url, () => (isDown ? { pass: () => 0 } : {}))
  const patient = await watch(t, await startServer(proxy), COUNTER)
  const impatient = await watch(t, await startServer(proxy, { 'retry-ms': 200 }), COUNTER)
  isDown = true
  proxy.cutAll()
  await count()
  await waitFor(() => impatient.closed)
  t.match(impatient.text, /code=DATABASE_UNAVAILABLE/)
  isDown = false
  await patient.shows(await counter())
  patient.leave()
})

t.test('a watch ends with its token, and at once when the server closes', async (t) => {
  const clock = fakeClock(t)
  const exp = Math.ceil(Date.now() / 1000) + 30
  const token = await bearerOf({ role, shop: 1, exp })
  const expiring = await watch(t, guarded, '/tables/sales?_watch=60', token)
  const closing = await startServer(database, { 'shutdown-grace-ms': 600_000 })
  const closed = await watch(t, closing, COUNTER)
  await closing.app.close()
  await clock.advance(exp * 1000 - Date.now())
  await waitFor(() => expiring.closed && closed.closed)
  t.match([expiring.text, closed.text], [/code=TOKEN_EXPIRED/, /code=SHUTTING_DOWN/])
})

t.test('what cannot be watched is refused', async (t) => {
  for (const [path, expected] of [
    ['/tables/big?_watch=1', { statusCode: 400, code: 'RESULT_TOO_LARGE', hint: /limit/ }],
    ['/tables/counter?_watch=0', { code: 'BAD_QUERY', message: /from 0.1/ }],
    ['/tables/counter?_watch=soon', { code: 'BAD_QUERY' }],
    ['/tables/counter?_watch=1&nmae=eq.1', { code: 'UNKNOWN_COLUMN' }],
    ['/tables/counter.csv?_watch=1', { statusCode: 406 }],
    ['/tables?_watch=1', { code: 'NOT_SUPPORTED' }],
    ['/live/counter?_watch=1', { code: 'NOT_SUPPORTED' }],
  ]) {
    t.match((await server.get(path)).json, expected, path)
  }
})

/** Gives the next result of `client.watch()`, and PostgreSQL's. */
const nextAndExpected = async (results) => [
  (await results.next()).value,
  (await counter()).map((row) => JSON.parse(row)),
]

t.test('the client reconnects, and repeats no result', async (t) => {
  const proxy = await startProxy(server.origin, () => ({}))
  let retries = 0
  const results = createClient({ baseUrl: proxy.url }).watch('/tables/counter?select=n', {
    everyMs: 100,
    retry: { minDelayMs: 1 },
    onRetry: () => retries++,
  })
  t.strictSame(...(await nextAndExpected(results)))
  const next = nextAndExpected(results)
  proxy.cutAll()
  await waitFor(() => retries > 0)
  await moreLooks(2)
  await count()
  t.strictSame(...(await next))
  await results.return()
})

t.test('the client polls, also through a link, where a proxy refuses event streams', async (t) => {
  const proxy = http.createServer(({ url, headers }, response) => {
    if (headers.accept === SSE.accept) return response.writeHead(403).end('Not here')
    http.get(server.origin + url, { headers }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    )
  })
  await once(proxy.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => (proxy.closeAllConnections(), proxy.close()))
  const link = await server.post(
    '/links',
    'application/json',
    JSON.stringify({ url: `${COUNTER}&_poll=eq.a` }),
  )
  const ways = []
  const client = createClient({ baseUrl: `http://127.0.0.1:${proxy.address().port}` })
  const results = client.watch(link.json.url, { onTransport: (way) => ways.push(way) })
  t.strictSame(...(await nextAndExpected(results)))
  const next = nextAndExpected(results)
  await moreLooks(2)
  await count()
  t.strictSame(...(await next))
  t.strictSame(ways, ['polling'])
  await results.return()
})
