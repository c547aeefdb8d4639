import { Kysely, PostgresDialect } from 'kysely'
import pg from 'pg'
import t from 'tap'
import { createClient } from '../../dist/src/client/index.js'
import { createDb, expose } from '../../dist/src/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { parseEvents, SSE } from '../support/events.js'
import { scratchFolder } from '../support/files.js'
import { drain, NDJSON } from '../support/http.js'
import { startProxy } from '../support/proxy.js'
import { SECRET, startApp, startServer } from '../support/server.js'
import { collect } from '../support/wait.js'
import { watch } from '../support/watch.js'

const database = await createDatabase(`
  create table shops (id int primary key, name text);
  insert into shops values (2, 'two'), (1, 'one');
  create table sales (id uuid primary key, n int, shop_id int references shops);
  insert into sales select md5(n::text)::uuid, n, n % 2 + 1 from generate_series(1, 3000) n;
  create view large_sales as select * from sales where n > 20;
  create table big (id uuid primary key, version int, padding text);
  insert into big select md5(n::text)::uuid, 0, repeat('x', 1000) from generate_series(1, 20000) n;
  create table marks (id int primary key, _order int);
  insert into marks values (3, 1), (2, 2), (1, 1);
  create table keyed (id int primary key, doc json);
  insert into keyed values (1, '[1]'), (2, '[2]'), (3, null);
  create table keyless as table keyed;
  create function settings(shops) returns text language sql stable as $$
    select current_setting('synchronize_seqscans') || ' ' || current_setting('max_parallel_workers_per_gather') $$`)
const reports = scratchFolder({ 'sold.sql': '-- key: id\nselect id, n from sales' })
const server = await startServer(database, { reports, 'link-secret': SECRET })
const outcome = ({ status, json }) => [status, json.code]

t.test('rows come as they lie, by one statement and without a position', async (t) => {
  const questions = {
    '/tables/sales?': 'select * from sales order by ctid',
    '/tables/sales?select=n&shop_id=eq.1': 'select n from sales where shop_id = 1 order by ctid',
    '/tables/sales?limit=7&offset=0': 'select * from sales order by ctid limit 7',
    '/tables/large_sales?': 'select * from sales where n > 20 order by ctid',
    '/reports/sold?': 'select id, n from sales order by ctid',
  }
  for (const [path, sql] of Object.entries(questions)) {
    const { lines, headers } = await server.get(`${path}&_order=any`, NDJSON)
    t.strictSame(lines, await database.oracle(sql), path)
    t.equal(headers['rowstream-paging'], 'cursor')
    t.equal(headers['rowstream-key'], undefined)
  }
})

t.test('groups and embeds have the same rows, and embedded rows keep their order', async (t) => {
  const questions = {
    '/tables/sales?select=shop_id,n.sum()': 'select shop_id, sum(n) from sales group by 1',
    '/tables/sales?select=n,...shops(name)':
      'select n, name from sales join shops on shops.id = shop_id',
    '/tables/shops?select=id,...sales(n)&sales.order=n.desc&sales.limit=1':
      'select shop_id as id, array[max(n)] as n from sales group by 1',
  }
  for (const [path, sql] of Object.entries(questions)) {
    const lines = await server.lines(`${path}&_order=any`)
    t.strictSame(lines.sort(), (await database.oracle(sql)).sort(), path)
  }
})

t.test('a count and a range from the first row are heeded', async (t) => {
  const asked = { range: '0-9', prefer: 'count=exact' }
  const { json, headers } = await server.get('/tables/sales?_order=any', asked)
  t.equal(json.length, 10)
  t.equal(headers['content-range'], '0-9/3000')
})

t.test('a whole table is scanned from its start, by one process', async (t) => {
  const settingsOf = async (query) =>
    (await server.get(`/tables/shops?select=settings&${query}`)).json[0].settings
  t.equal(await settingsOf(''), 'on 2')
  t.equal(await settingsOf('_order=any'), 'off 0')
  t.equal(await settingsOf('_order=any&id=gt.0'), 'off 2')
})

t.test('rows that are moved during the read are sent once', async (t) => {
  // More than the sockets on the way can hold.
  const before = await database.oracle('select *, padding a, padding b, padding c from big')
  const response = await server.open(
    '/tables/big?_order=any&select=*,a:padding,b:padding,c:padding',
  )
  await database.rows('update big set version = version + 1, id = md5(id::text)::uuid')
  t.equal((await database.running()).length, 1, 'the read is still under way')
  t.strictSame((await drain(response)).lines.sort(), before.sort())
})

t.test('what needs an order is refused', async (t) => {
  const refusals = [
    ['/tables/sales?_order=any&order=n', {}, 'BAD_QUERY', /asks for no order/],
    ['/tables/sales?_order=any&offset=1', {}, 'BAD_QUERY', /offset/],
    ['/tables/sales?_order=any', { range: '5-9' }, 'BAD_QUERY', /Range/],
    ['/tables/sales?_order=none', {}, 'BAD_QUERY', /only be "any"/],
    ['/tables/sales?_order=n.desc', {}, 'BAD_QUERY', /only be "any"/],
    ['/tables/sales?_order=any&_order=any', {}, 'BAD_QUERY', /more than once/],
    ['/tables/shops?select=sales(n)&sales._order=any', {}, 'BAD_QUERY', /whole request/],
    ['/live/sales?_order=any', SSE, 'BAD_QUERY', /takes no _order/],
    ['/tables/shops?_order=any&_after=[1]', {}, 'NOT_RESUMABLE', /_order=any/],
    ['/tables/shops/parts?_order=any&_after=[1]', {}, 'NOT_RESUMABLE', /_order=any/],
    ['/tables/shops?_order=any', { 'last-event-id': '[1]' }, 'NOT_RESUMABLE', /_order=any/],
  ]
  for (const [path, headers, code, message] of refusals) {
    t.match(await server.get(path, headers), { status: 400, json: { code, message } }, path)
  }
})

t.test('a column named _order can be filtered', async (t) => {
  const ones = 'select * from marks where _order = 1'
  t.strictSame(
    await server.lines('/tables/marks?_order=eq.1'),
    await database.oracle(`${ones} order by id`),
  )
  t.strictSame(
    await server.lines('/tables/marks?_order=any&_order=eq(any).{1}'),
    await database.oracle(`${ones} order by ctid`),
  )
})

t.test('OpenAPI describes the parameter, or else the filter of that name', async (t) => {
  const { paths } = (await server.get('/openapi.json')).json
  const described = (path) =>
    paths[path].get.parameters.filter(({ name, $ref }) => /(^|\/)_order$/.test(name ?? $ref))
  t.strictSame(described('/tables/sales'), [{ $ref: '#/components/parameters/_order' }])
  t.equal(described('/reports/sold').length, 1)
  t.match(described('/tables/marks'), { length: 1, 0: { description: /filter/ } })
})

t.test('neither the client nor an EventSource joins two reads', async (t) => {
  const proxy = await startProxy(server.origin, () => ({ pass: (_, offset) => 100_000 - offset }))
  const client = createClient({ baseUrl: proxy.url, retry: { minDelayMs: 1 } })
  const headers = { 'accept-encoding': 'identity' }
  for (const format of ['ndjson', 'sse']) {
    const rows = client.rows('/tables/sales?_order=any', { format, headers })
    await t.rejects(collect(rows), { code: 'NOT_RESUMABLE' }, format)
  }
  t.equal(proxy.faults, 2)

  const [{ id }] = parseEvents((await server.get('/tables/shops?_order=any', SSE)).text)
  const again = await server.get('/tables/shops?_order=any', { ...SSE, 'last-event-id': id })
  t.strictSame(outcome(again), [400, 'NOT_RESUMABLE'])
})

t.test('a link keeps it, and cannot be resumed past its limit', async (t) => {
  const body = JSON.stringify({ url: '/tables/marks?_order=any&limit=2' })
  const { url } = (await server.post('/links', 'application/json', body)).json
  t.strictSame(
    await server.lines(url),
    await database.oracle('select * from marks order by ctid limit 2'),
  )
  t.strictSame(outcome(await server.get(`${url}&_after=[0]`)), [400, 'NOT_RESUMABLE'])
})

for (const table of ['keyed', 'keyless']) {
  t.test(`a watch of a ${table} table takes a moved row for no change`, async (t) => {
    const path = `/tables/${table}?_order=any&limit=2&_watch=0.1`
    const idNow = async () => parseEvents((await server.get(`${path}&_poll=true`, SSE)).text)[0].id
    const before = await idNow()
    await database.rows(`update ${table} set id = id where id = 1`)
    t.strictSame(await database.column(`select id from ${table}`), [2, 3, 1], 'the row has moved')
    t.equal(await idNow(), before)

    const seen = await watch(t, server, path)
    await database.rows(`update ${table} set doc = '[0]' where id = 1`)
    await seen.shows(await database.oracle(`select * from ${table} order by id limit 2`))
  })
}

t.test('expose() takes it, and goes by pages where a driver would hold all rows', async (t) => {
  const rowsPerAnswer = []
  const counting = {
    transformQuery: ({ node }) => node,
    transformResult: async ({ result }) => (rowsPerAnswer.push(result.rows.length), result),
  }
  const pool = new pg.Pool({ connectionString: database.url })
  const own = createDb({ connectionString: database.url })
  const foreign = new Kysely({ dialect: new PostgresDialect({ pool }) })
  const versions = (db) => expose(db.selectFrom('big').select(['id', 'version']), { key: ['id'] })
  const app = await startApp((app) => {
    app.get('/own', () => versions(own))
    app.get('/foreign', () => versions(foreign))
    app.get('/counted', () => versions(foreign.withPlugin(counting)))
  })
  atEnd(() => Promise.all([own.destroy(), foreign.destroy()]))

  const orders = { own: 'ctid', foreign: 'id', counted: 'id' }
  for (const [route, order] of Object.entries(orders)) {
    const { lines, headers } = await app.get(`/${route}?_order=any`, NDJSON)
    t.strictSame(lines, await database.oracle(`select id, version from big order by ${order}`))
    t.equal(headers['rowstream-key'], undefined)
    const resumed = await app.get(`/${route}?_order=any&_after=${lines[0]}`)
    t.strictSame(outcome(resumed), [400, 'NOT_RESUMABLE'])
  }
  t.ok(Math.max(...rowsPerAnswer) < 20_000)
})
