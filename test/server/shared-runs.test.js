import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { asRole, createDb, expose } from '../../dist/src/index.js'
import { atEnd, createDatabase, roleName } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { NDJSON, send } from '../support/http.js'
import { makeLink } from '../support/partners.js'
import { recordStatements } from '../support/proxy.js'
import { bearerOf, SECRET, startApp, startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'

const role = roleName()
const database = await createDatabase(`
  create table counter (id int primary key, n int8); insert into counter values (1, 0);
  create view slow as select n from counter, pg_sleep(0.1);
  create view gated as select n from counter, pg_advisory_xact_lock_shared(1);
  create view failing as select 1 / (n - n) as n from slow;
  create table big as select n as id, repeat('x', 100) as padding from generate_series(1, 30000) n;
  create view slow_big as select big.* from pg_sleep(0.1), big;
  create table sales (id int primary key, shop int, amount int);
  insert into sales select n, n % 5, n from generate_series(1, 500) n;
  create view slow_sales with (security_barrier) as select sales.* from pg_sleep(0.02), sales
    where shop = (current_setting('request.jwt.claims')::json ->> 'shop')::int;
  create view by_setting as select sales.* from pg_sleep(0.02), sales
    where shop = current_setting('app.shop')::int;
  create view gated_big as select big.* from pg_advisory_xact_lock_shared(1), big;
  create role ${role};
  grant select on slow_sales, big, gated_big to ${role}`)
const recorded = await recordStatements(database)
const reports = scratchFolder({ 'times.sql': '-- param: by int\nselect n * $1 as n from slow' })
const server = await startServer(recorded, { reports })
const guarded = await startServer(recorded, {
  'jwt-secret': SECRET,
  'link-secret': SECRET,
  'db-claim': ['shop'],
})
const db = createDb({ connectionString: recorded.url })
atEnd(() => db.destroy())
const application = await startApp((app) => {
  app.get('/sales', ({ headers }) => {
    const tenant = asRole(db, { settings: { 'app.shop': headers['x-shop'] } })
    return expose(tenant.selectFrom('by_setting').selectAll(), { key: ['id'] })
  })
  app.get('/own', ({ headers }) => {
    const query = db.selectFrom('sales').selectAll().where('shop', '=', headers['x-shop'])
    return expose(query, { key: ['id'] })
  })
})

const times = (count, ask) => Promise.all(Array.from({ length: count }, (_, n) => ask(n)))
const runs = (name) =>
  recorded.statements.filter(
    ({ sql }) => /^select .* as c0\b/s.test(sql) && sql.includes(name) && !/limit 0\b/.test(sql),
  ).length
const waiting = async () =>
  (
    await database.rows(
      "select from pg_locks where locktype = 'advisory' and not granted and database = (select oid from pg_database where datname = current_database())",
    )
  ).length
const sumOf = async (shop) =>
  JSON.parse(`[${await database.oracle(`select sum(amount) from sales where shop = ${shop}`)}]`)
t.beforeEach(() => void recorded.statements.splice(0))

/** Keeps the view `gated` waiting until the function that it gives is called. */
async function closeGate() {
  const client = await database.pool.connect()
  await client.query('select pg_advisory_lock(1)')
  return () => client.query('select pg_advisory_unlock(1)').then(() => client.release())
}

t.test('a crowd that asks the same is answered by a few queries', async (t) => {
  for (const path of ['/tables/slow', '/reports/times?by=2', '/tables/slow.parquet']) {
    recorded.statements.splice(0)
    const answers = await times(40, () => server.get(path))
    t.ok(runs('slow') <= 4, `${path}: ${runs('slow')} queries`)
    const { bytes } = await server.get(path)
    t.ok(answers.every((answer) => answer.status === 200 && answer.bytes.equals(bytes)))
  }
})

t.test('a request made after a commit never gets a result from before it', async (t) => {
  const asked = []
  for (let commit = 0; commit < 30; commit++) {
    const [{ n }] = await database.rows('update counter set n = n + 1 returning n::int')
    asked.push(server.get('/tables/slow').then(({ text }) => JSON.parse(text)[0].n >= n))
    await sleep(5)
  }
  t.notOk((await Promise.all(asked)).includes(false))
  t.ok(runs('slow') < 30, 'though queries were shared')
})

t.test('requests that differ in anything that shapes the body each get their own', async (t) => {
  const ways = [
    ['?select=n'],
    ['?select=m:n'],
    ['?select=n', NDJSON],
    ['?select=n', { accept: 'text/csv' }],
    ['?select=n', { accept: 'application/vnd.pgrst.object+json' }],
    ['?select=n', { accept: 'application/json; end=marker' }],
    ['?select=n', { range: '1-' }],
    ['?select=n', { prefer: 'count=exact' }],
  ]
  const ask = async ([search, headers]) => {
    const answer = await server.get(`/tables/slow${search}`, headers)
    return [answer.text, { ...answer.headers, date: '', 'x-request-id': '' }]
  }
  const together = await times(3 * ways.length, (n) => ask(ways[n % ways.length]))
  const alone = []
  for (const way of ways) alone.push(await ask(way))
  t.strictSame(together, [...alone, ...alone, ...alone])
})

t.test('tenants never share, by tokens or through links, but their users do', async (t) => {
  const path = '/tables/slow_sales?select=amount.sum()'
  const shops = [1, 2, 3]
  const links = []
  for (const shop of shops)
    links.push(await makeLink(guarded, path, await bearerOf({ role, shop })))
  for (const more of ['', '&_max_age=60']) {
    recorded.statements.splice(0)
    const tokens = await times(60, (n) => bearerOf({ role, shop: shops[n % 3], sub: `user-${n}` }))
    const answers = await times(90, (n) =>
      n < 60 ? guarded.get(path + more, tokens[n]) : guarded.get(links[n % 3]),
    )
    const sums = await Promise.all(shops.map(sumOf))
    t.strictSame(
      answers.map(({ text }) => JSON.parse(text)),
      answers.map((_, n) => sums[n % 3]),
    )
    t.ok(runs('slow_sales') < 60, `${runs('slow_sales')} queries`)
  }
  t.equal((await guarded.get(`${path}&_max_age=60`)).status, 401, 'a kept result needs a token')
})

t.test(
  "on an expose() route, settings and the query's own values keep tenants apart",
  async (t) => {
    const sums = await times(3, sumOf)
    for (const path of ['/sales?', '/own?', '/sales?_max_age=60&', '/own?_max_age=60&']) {
      recorded.statements.splice(0)
      const answers = await times(45, (n) =>
        application.get(`${path}select=amount.sum()`, { 'x-shop': n % 3, prefer: 'count=exact' }),
      )
      t.strictSame(
        answers.map(({ text, headers }) => [
          JSON.parse(text),
          headers['content-range'],
          headers['preference-applied'],
        ]),
        answers.map((_, n) => [sums[n % 3], '0-0/1', 'count=exact']),
      )
      if (path !== '/own?') t.ok(runs('sum(') < 30, `${path}: ${runs('sum(')} queries`)
    }
  },
)

t.test('one who leaves cancels nothing that others wait for, and the last one does', async (t) => {
  const open = await closeGate()
  const url = `${server.origin}/tables/gated?_max_age=60`
  const first = send(url)
  await waitFor(async () => (await waiting()) === 1)
  const second = send(url)
  await waitFor(async () => /^rowstream_streams_open 2$/m.test((await server.get('/metrics')).text))
  first.destroy()
  await sleep(150)
  t.equal(await waiting(), 1, 'the one query runs on')
  second.destroy()
  await waitFor(async () => (await waiting()) === 0)

  const leaving = send(url)
  await waitFor(async () => (await waiting()) === 1)
  const staying = server.get('/tables/gated?_max_age=60')
  await waitFor(async () => /^rowstream_streams_open 2$/m.test((await server.get('/metrics')).text))
  leaving.destroy()
  await open()
  t.equal((await staying).text, `[${await database.oracle('select n from counter')}]`)
})

t.test('a request does not wait long for a query that began before it', async (t) => {
  const open = await closeGate()
  const answers = times(10, () => server.get('/tables/gated'))
  await waitFor(async () => (await waiting()) === 2)
  await open()
  t.ok((await answers).every(({ status }) => status === 200))
  t.equal(runs('gated'), 2)
})

t.test('all who share a query that fails are told', async (t) => {
  const answers = await times(10, () => server.get('/tables/failing'))
  const { status, text } = await server.get('/tables/failing')
  t.ok(status >= 400)
  t.strictSame(
    answers.map((answer) => [answer.status, JSON.parse(answer.text).code]),
    Array(10).fill([status, JSON.parse(text).code]),
  )
})

t.test('a large result is streamed to each, whole', async (t) => {
  const expected = await database.oracle('select * from big order by id')
  for (const search of ['order=id', 'order=id&_max_age=60']) {
    const answers = await times(4, () => server.get(`/tables/slow_big?${search}`, NDJSON))
    for (const { lines, headers } of answers) {
      t.ok(lines.join() === expected.join())
      t.notOk(headers.etag ?? headers.age)
    }
  }
})

t.test('a caller who has no cursor left costs nobody else their answer', async (t) => {
  const flags = { 'jwt-secret': SECRET, 'db-claim': ['shop'], 'max-cursors-per-caller': 1 }
  const limited = await startServer(database, flags)
  const [ann, bob, cy] = await times(3, (n) => bearerOf({ role, sub: `user-${n}` }))
  const stalled = await limited.open('/tables/big?select=padding,a:padding,b:padding,c:padding', {
    ...ann,
    prefer: 'snapshot',
  })
  const open = await closeGate()
  const answers = []
  // The first runs alone. The next query is Ann's, and Bob waits for it too.
  for (const caller of [cy, ann, bob]) {
    answers.push(limited.get('/tables/gated_big', caller))
    await waitFor(waiting)
    await sleep(100)
  }
  await open()
  const statuses = (await Promise.all(answers)).map(({ status }) => status)
  stalled.destroy()
  t.strictSame(statuses, [200, 429, 200])
})
