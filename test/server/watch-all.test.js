import t from 'tap'
import { bearer, createClient } from '../../dist/src/client/index.js'
import { createDatabase, roleName } from '../support/database.js'
import { parseEvents, SSE } from '../support/events.js'
import { scratchFolder } from '../support/files.js'
import { follow, query, request } from '../support/http.js'
import { recordStatements, startProxy } from '../support/proxy.js'
import { bearerOf, SECRET, sign, startServer } from '../support/server.js'
import { loadConfig } from '../../dist/src/server/config/config.js'
import { waitFor } from '../support/wait.js'
import { lockTable, record } from '../support/watch.js'

const role = roleName()
const database = await createDatabase(`
  create table counter (id int primary key, n int); insert into counter values (1, 0);
  create view bulky as select n, repeat(md5(n::text), 20000) as padding from counter;
  create table sales (id int primary key, shop int, amount int);
  insert into sales values (1, 1, 10), (2, 2, 20);
  create schema other; create table other.counter as select 1 as id, -1 as n;
  create role ${role};
  grant select on sales, counter to ${role};
  alter table sales enable row level security;
  create policy own on sales using (shop = (current_setting('request.jwt.claims')::json ->> 'shop')::int)`)
const reports = scratchFolder({
  'counted.sql': '-- param: times int\nselect n * $1 as n from counter',
  'staff.sql': '-- roles: staff\nselect n from counter',
})
const server = await startServer(database, { reports, schema: ['public', 'other'] })
const guarded = await startServer(database, {
  reports,
  'jwt-secret': SECRET,
  'link-secret': SECRET,
})
const count = () => database.rows('update counter set n = n + 1')
const counter = () => database.rows('select n from counter')
const COUNTER = '/tables/counter?select=n'
const SALES = '/tables/sales?select=amount'

async function watchAll(t, from, urls, headers) {
  const response = await from.open(`/watch${query({ _watch: 0.1, ...urls })}`, {
    ...SSE,
    ...headers,
  })
  const seen = follow(response)
  t.teardown(seen.leave)
  const all = (name) =>
    parseEvents(seen.text)
      .filter(({ event }) => event === name)
      .map(({ data }) => JSON.parse(data))
  const about = (event, name) => all(event).findLast((data) => data.name === name)
  const shows = async (name, rows) => {
    const newest = () => all(name).at(-1)?.rows
    await waitFor(() => JSON.stringify(newest()) === JSON.stringify(rows)).catch(() => {})
    t.strictSame(newest() ?? seen.text, rows, name)
  }
  const errorOf = (name) => waitFor(() => about('watch-error', name))
  return Object.assign(seen, { response, all, about, shows, errorOf })
}

const streamsOf = async (from) =>
  Number(/^rowstream_streams_open (\d+)/m.exec((await from.get('/metrics')).text)[1])

async function linkTo(url, claims, expiresIn) {
  const body = JSON.stringify({ url, expiresIn })
  return (await guarded.post('/links', 'application/json', body, await bearerOf(claims))).json.url
}

t.test(
  'tables, views and reports come as events of their names, until the reader leaves',
  async (t) => {
    const urls = { status: COUNTER, größe: '/tables/bulky?select=n', 3: '/reports/counted?times=3' }
    const seen = await watchAll(t, server, urls)
    t.match(seen.response.headers, {
      'content-type': 'text/event-stream',
      'cache-control': 'no-store',
    })
    for (let change = 0; change < 2; change++) {
      await count()
      await seen.shows('status', await counter())
      await seen.shows('größe', await counter())
      await seen.shows('3', await database.rows('select n * 3 as n from counter'))
    }
    t.match(seen.about('watch-status', '3'), { behind: false, confirmedAt: String, ageMs: Number })
    t.equal(await streamsOf(server), 4)
    seen.leave()
    await waitFor(async () => (await streamsOf(server)) === 0)
    t.strictSame(
      server.logs.filter(({ level, path }) => path && level >= 40),
      [],
    )
  },
)

t.test('a watch that fails or waits is told by name, and the others go on', async (t) => {
  await database.rows('create table brief as select 1 as id')
  const unlock = await lockTable(t, database, 'sales')
  const seen = await watchAll(t, server, {
    good: COUNTER,
    misspelled: '/tables/counter?select=m',
    csv: '/tables/counter.csv',
    health: '/healthz',
    locked: SALES,
    dropped: '/tables/brief',
  })
  await seen.shows('dropped', [{ id: 1 }])
  await database.rows('drop table brief')
  for (const [name, statusCode, code] of [
    ['misspelled', 400, 'UNKNOWN_COLUMN'],
    ['csv', 406, 'NOT_ACCEPTABLE'],
    ['health', 400, 'NOT_SUPPORTED'],
    ['dropped', 404, 'UNKNOWN_TABLE'],
  ]) {
    t.match(await seen.errorOf(name), { statusCode, code, message: String, retrying: false })
  }
  await count()
  await seen.shows('good', await counter())
  t.strictSame(seen.all('locked'), [])
  await unlock()
  await seen.shows('locked', await database.rows('select amount from sales order by id'))
})

t.test('leaving cancels a query that has not answered', async (t) => {
  await lockTable(t, database, 'sales')
  const waiting = () =>
    database.value(
      "select count(*)::int from pg_stat_activity where wait_event_type = 'Lock' and datname = current_database()",
    )
  const seen = await watchAll(t, server, { locked: SALES })
  await waitFor(waiting)
  seen.leave()
  await waitFor(async () => (await waiting()) === 0 && (await streamsOf(server)) === 0)
  t.pass()
})

t.test('the stream ends when all have failed, and HEAD starts none', async (t) => {
  const path = `/watch${query({ a: '/tables/none', b: '/none' })}`
  const { text, complete } = await server.get(path)
  t.strictSame(
    [complete, parseEvents(text).map(({ event }) => event)],
    [true, ['watch-error', 'watch-error', 'end']],
  )
  t.equal((await server.get(path, { 'last-event-id': 'end' })).status, 204)
  t.match(await request(`${server.origin}/watch?a=/tables/counter`, { method: 'HEAD' }), {
    status: 200,
  })
})

t.test("each URL has the caller's credentials, role and schema", async (t) => {
  const urls = { sales: SALES, staff: '/reports/staff', bulky: '/tables/bulky' }
  t.match((await guarded.get(`/watch${query(urls)}`)).json, { statusCode: 401 })
  for (const shop of [1, 2]) {
    const seen = await watchAll(t, guarded, urls, await bearerOf({ role, shop }))
    await seen.shows('sales', [{ amount: 10 * shop }])
    t.match(await seen.errorOf('staff'), { code: 'UNKNOWN_REPORT' })
    const own = await guarded.get(`${urls.bulky}?_watch=1`, await bearerOf({ role, shop }))
    t.match(await seen.errorOf('bulky'), { code: own.json.code, message: own.json.message })
  }
  const other = await watchAll(
    t,
    server,
    { n: COUNTER },
    { 'accept-profile': 'other', range: '1-1' },
  )
  await other.shows('n', [{ n: -1 }])
})

t.test('links need no credentials, and each is held to its seal and its time', async (t) => {
  const watched = `${SALES}&_watch=0.1`
  const north = await linkTo(watched, { role, shop: 1 })
  const urls = {
    north,
    select: await linkTo(watched, { role, shop: 2 }, 2),
    widened: north.replace('amount', '*'),
    unwatched: await linkTo(SALES, { role, shop: 1 }),
    filter: `${SALES}&_link=none`,
  }
  const seen = await watchAll(t, guarded, urls)
  t.equal(seen.response.headers['referrer-policy'], 'no-referrer')
  await seen.shows('north', [{ amount: 10 }])
  await seen.shows('select', [{ amount: 20 }])
  t.match(await seen.errorOf('widened'), { code: 'FORBIDDEN' })
  t.match(await seen.errorOf('unwatched'), { code: 'FORBIDDEN' })
  t.match(await seen.errorOf('filter'), { statusCode: 401 })
  t.match(await seen.errorOf('select'), { code: 'LINK_EXPIRED', retrying: false })
  await database.rows('update sales set amount = amount + 1')
  await seen.shows('north', [{ amount: 11 }])
  t.equal(seen.all('select').length, 1)
  await database.rows('update sales set amount = amount - 1')

  t.equal((await guarded.get(`/watch${query({ north, sales: SALES })}`)).status, 401)
  seen.leave()
  await waitFor(() =>
    guarded.logs.some(({ path, stream, role }) => path === '/watch' && stream && !role),
  )
  for (const url of [north, urls.select])
    t.notMatch(JSON.stringify(guarded.logs) + seen.text, url.slice(-30))
})

t.test('a key that is withdrawn ends the stream, and so does a shutdown', async (t) => {
  const keyed = await startServer(database, { 'api-key': ['one', 'two'] })
  const [one, two] = await Promise.all(
    ['one', 'two'].map((key) => watchAll(t, keyed, { n: COUNTER }, { 'x-api-key': key })),
  )
  await one.shows('n', await counter())
  await keyed.app.reload(loadConfig({ db: database.url, 'api-key': ['two'] }, {}))
  await waitFor(() => one.closed)
  t.match(one.text, 'UNAUTHORIZED')
  await count()
  await two.shows('n', await counter())
  await keyed.app.close()
  await waitFor(() => two.closed)
  t.match(two.all('stream-error'), [{ code: 'SHUTTING_DOWN' }])
})

t.test('each watch counts as a stream, and one that is refused is tried again', async (t) => {
  const small = await startServer(database, { 'max-streams': 3 })
  const other = follow(await small.open(`${COUNTER}&_watch=1`))
  const seen = await watchAll(t, small, { a: COUNTER, b: COUNTER })
  const refused = await waitFor(() => seen.all('watch-error')[0])
  t.match(refused, { statusCode: 429, code: 'TOO_MANY_STREAMS', retrying: true })
  other.leave()
  await seen.shows(refused.name, await counter())
})

t.test("a caller's limit counts the stream and each watch, and leaving frees them", async (t) => {
  const limited = await startServer(database, { 'jwt-secret': SECRET, 'max-streams-per-caller': 3 })
  const caller = await bearerOf({ role, sub: 'ada', shop: 1 })
  const codesOf = (seen) => seen.all('watch-error').map(({ code }) => code)
  for (let round = 0; round < 2; round++) {
    const seen = await watchAll(t, limited, { a: COUNTER, b: SALES }, caller)
    await seen.shows('a', await counter())
    await seen.shows('b', [{ amount: 10 }])
    t.strictSame(codesOf(seen), [])
    t.equal((await limited.get(COUNTER, caller)).status, 429)
    seen.leave()
    await waitFor(async () => (await limited.get(COUNTER, caller)).status === 200)

    const refused = await limited.get(`/watch${query({ a: '/none', b: '/tables/none' })}`, caller)
    t.notMatch(refused.text, 'TOO_MANY_STREAMS')
  }
})

t.test('tenants who watch at once share within their shop only, by token or by link', async (t) => {
  const recorded = await recordStatements(database)
  const settings = { 'jwt-secret': SECRET, 'link-secret': SECRET, 'db-claim': ['shop'] }
  const sharing = await startServer(recorded, settings)
  const hourly = `${SALES}&_watch=3600`
  const body = JSON.stringify({ url: hourly })
  const view = async (sub, shop) => {
    const ofOther = await bearerOf({ role, sub, shop: 3 - shop })
    const linked = (await sharing.post('/links', 'application/json', body, ofOther)).json.url
    const seen = await watchAll(
      t,
      sharing,
      { own: hourly, linked },
      await bearerOf({ role, sub, shop }),
    )
    await seen.shows('own', [{ amount: 10 * shop }])
    await seen.shows('linked', [{ amount: 10 * (3 - shop) }])
    t.strictSame([seen.all('own').length, seen.all('linked').length], [1, 1])
  }
  await Promise.all(Array.from({ length: 10 }, (_, n) => view(`user ${n}`, 1 + (n % 2))))
  const queries = recorded.statements.filter(
    ({ sql }) => /^select .* from "public"\."sales"/s.test(sql) && !/limit 0\b/.test(sql),
  )
  t.equal(queries.length, 2)
})

t.test('no log line has a link, however badly its URL was put in', async (t) => {
  const logging = await startServer(database, {
    'jwt-secret': SECRET,
    'link-secret': SECRET,
    'log-level': 'debug',
  })
  const link = await linkTo(`${SALES}&_watch=1`, { role, shop: 1 })
  const seal = link.split('_link=')[1]
  const escaped = encodeURIComponent(link)
  const searches = [
    `?a=${link}`,
    `?${link}`,
    `?${escaped}`,
    `?${escaped}=${escaped}`,
    `?a=${encodeURIComponent(escaped)}`,
    `?select=${encodeURIComponent(escaped)}`,
    query({ order: `/none?_link=${seal}`, or: `/healthz?_link=${seal}` }),
    query({ a: logging.origin + link }),
    query({ a: link, _watch: link }),
  ]
  for (const headers of [{}, await bearerOf({ role, shop: 1 })])
    for (const search of searches) await logging.get(`/watch${search}`, headers)
  t.ok(logging.logs.some(({ path }) => path === '/watch'))
  t.strictSame(
    logging.logs.filter((line) => JSON.stringify(line).includes(seal.slice(-30))),
    [],
  )
})

t.test('a slow reader skips to the newest result of each watch', async (t) => {
  const urls = { bulky: '/tables/bulky', n: COUNTER }
  const stalled = await server.open(`/watch${query({ ...urls, _watch: 0.1 })}`, SSE)
  const quick = follow(await server.open('/tables/bulky?_watch=0.1'))
  const CHANGES = 20
  for (let change = 0; change < CHANGES; change++) {
    const before = quick.text.length
    await count()
    await waitFor(() => quick.text.length >= before + 640_000)
  }
  quick.leave()
  const slow = follow(stalled)
  const [{ n }] = await counter()
  await waitFor(() => slow.text.includes(`"n":${n},`) && slow.text.includes(`"n":${n}}`))
  slow.leave()
  for (const name of Object.keys(urls)) {
    const results = parseEvents(slow.text).filter(({ event }) => event === name)
    const numbers = results.map(({ data }) => JSON.parse(data).rows[0].n)
    t.ok(numbers.length < CHANGES)
    t.strictSame(
      numbers,
      [...new Set(numbers)].sort((a, b) => a - b),
    )
  }
})

t.test('bad names and URLs are refused', async (t) => {
  const many = Array.from({ length: 51 }, (_, n) => [`n${n}`, COUNTER])
  const named = (names, message) => names.map((name) => [[[name, COUNTER]], message])
  const origin = server.origin.slice('http:'.length)
  const elsewhere = [
    server.origin,
    origin,
    `/\\${origin.slice(2)}`,
    `/\t${origin.slice(1)}`,
    `/.${origin}`,
  ]
  for (const [pairs, message] of [
    [[], /from 1 to 50 watches, not 0/],
    [many, /from 1 to 50 watches, not 51/],
    [[many[0], many[0]], /more than once/],
    [[many[0], ['_watch', '0']], /from 0.1/],
    [[many[0], ['_watch', '1'], ['_poll', 'true']], /cannot be polled/],
    [[['n', `${COUNTER}&_poll=true`]], /cannot have _poll/],
    ...named(['message', 'open', 'error', 'end', 'stream-error', 'watch-status'], /another event/),
    ...named(['', 'a\ndata: 1', 'a\n', ' a', '_format', 'a'.repeat(65)], /letter or a digit/),
    ...[...elsewhere.map((host) => host + COUNTER), 'tables/counter', '', `${COUNTER}#`].map(
      (url) => [[['n', url]], /must be a path/],
    ),
  ]) {
    const { json } = await server.get(`/watch${query(pairs)}`)
    t.match(json, { statusCode: 400, code: 'BAD_QUERY', message }, JSON.stringify(pairs[0]))
  }
})

t.test('the client yields each result once, across cuts and a new token', async (t) => {
  const proxy = await startProxy(guarded.origin, () => ({}))
  const claims = { role, shop: 1 }
  const brief = await sign({ ...claims, exp: Math.ceil(Date.now() / 1000) + 2 })
  let refreshes = 0
  const mutators = [bearer(brief, () => (refreshes++, sign(claims)))]
  const client = createClient({ baseUrl: proxy.url, mutators, retry: { minDelayMs: 1 } })
  const paths = { n: COUNTER, sales: SALES, wrong: '/tables/none' }
  const seen = record(t, (options) => client.watchAll(paths, { ...options, everyMs: 100 }))
  const statusOf = (name) => seen.statuses.findLast((status) => status.name === name)
  const rowsOf = (name) =>
    seen.values.filter((value) => value.name === name).map(({ rows }) => rows)
  const before = await counter()
  await waitFor(() => Object.keys(paths).every(statusOf))
  t.match(statusOf('wrong'), { behind: true, error: { code: 'UNKNOWN_TABLE', status: 404 } })
  proxy.cutAll()
  await waitFor(() => refreshes === 1)
  await count()
  await waitFor(() => rowsOf('n').length === 2 && statusOf('sales').behind === false)
  t.strictSame([rowsOf('n'), rowsOf('sales')], [[before, await counter()], [[{ amount: 10 }]]])
  const codes = seen.statuses.filter(({ name }) => name === 'sales').map(({ error }) => error?.code)
  t.strictSame([...new Set(codes)], [undefined, 'CONNECTION_LOST', 'TOKEN_EXPIRED'])
})

t.test(
  'the client throws a failure that nobody would hear of, or that of the last watch',
  async (t) => {
    const client = createClient({ baseUrl: server.origin })
    const unheard = record(t, ({ signal }) =>
      client.watchAll({ n: COUNTER, wrong: '/none' }, { signal }),
    )
    const last = record(t, (options) => client.watchAll({ wrong: '/none' }, options))
    await waitFor(() => unheard.error && last.error)
    t.match(unheard.error, { code: 'NOT_FOUND', message: /^wrong: There is no route/ })
    t.match(last.error, { code: 'NOT_FOUND' })
    t.equal(last.statuses.length, 1)
  },
)

t.test('the client does not drop a query option, which would give other rows', async (t) => {
  const client = createClient({ baseUrl: server.origin })
  const seen = record(t, ({ signal }) =>
    client.watchAll({ sales: SALES }, { signal, query: { shop: 'eq.1' } }),
  )
  await waitFor(() => seen.error || seen.values.length > 0)
  t.match(seen.error, { code: 'BAD_QUERY', message: /shop/ })
  t.strictSame(seen.values, [])
})
