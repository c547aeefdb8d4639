import { createClient } from 'rowstream/client'
import t from 'tap'
import { request } from '../../support/http.js'
import { bearerOf } from '../../support/server.js'
import { waitFor } from '../../support/wait.js'
import { CLAIMS, KEY, serveShop } from './release.js'

const { database, server, postJson } = await serveShop(
  `create table moves (id int primary key, origin int references customers, target int references customers);
  insert into moves values (1, 1, 2);
  create table uploads (id int primary key, code text unique, note text default 'none');
  create function doubled(orders) returns numeric language sql immutable as 'select $1.total * 2'`,
  ['--allow-import'],
)
const get = (path, headers) => server.get(path, { ...KEY, ...headers })
const endSnapshot = (id) =>
  request(`${server.origin}/snapshots/${id}`, { method: 'DELETE', headers: KEY })

async function refused(t, answer, status, code) {
  const response = await answer
  t.strictSame([response.status, response.json.code], [status, code], code)
}

t.test('the released grammar gives the same rows', async (t) => {
  for (const [path, sql] of [
    [
      'orders?select=id,doubled&doubled=lt.4',
      'select id, doubled(orders) from orders where id = 1',
    ],
    [
      'orders?select=count(),total.sum(),total.avg()::int,total.min(),total.max(),id.median()::int,kinds:status.count_distinct(),known:status.count()',
      'select count(*), sum(total), avg(total)::int, min(total), max(total), 21 as median, 3 as kinds, 30 as known from orders',
    ],
    [
      'orders?select=month:created_at.trunc(month),count&_having=(count.gt.10)&order=count.desc',
      "select date_trunc('month', created_at) as month, count(*) from orders group by 1 having count(*) > 10",
    ],
    ['orders?select=paid&_distinct=true', 'select distinct paid from orders order by 1'],
    ['orders?select=id&id=eq.7&_order=any', 'select 7 as id'],
    ['orders?select=id,...customers(name)&limit=1', "select 1 as id, 'Bo Dahl' as name"],
    [
      'orders?select=id,buyer:customers!inner(id)&buyer.name=like.Ann*&order=buyer(id)&limit=1',
      `select 2 as id, '{"id":1}'::json as buyer`,
    ],
    [
      'customers?select=orders(id)&orders.order=id.desc&orders.limit=1&orders.offset=1&id=eq.1',
      `select '[{"id":38}]'::json as orders`,
    ],
    ['customers?select=id,orders()&orders.id=eq.1&orders=is.null', 'select 1 as id'],
    ['moves?select=customers!target(id)', `select '{"id":2}'::json as customers`],
    [
      'orders?select=created_at&limit=1&_tz=Europe/Berlin',
      "select '2024-03-02T00:30:00+01:00' as created_at",
    ],
  ])
    t.strictSame(await server.lines(`/tables/${path}`, KEY), await database.oracle(sql), path)
})

t.test('the released formats are picked by name, by extension and by media type', async (t) => {
  for (const [name, type, start] of [
    ['csv', 'text/csv', 'id,name\r\n'],
    ['parquet', 'application/vnd.apache.parquet', 'PAR1'],
    ['arrow', 'application/vnd.apache.arrow.stream', '\xff\xff\xff\xff'],
    ['xlsx', 'application/vnd.openxmlformats-officedocument.spreadsheetml.sheet', 'PK'],
  ]) {
    for (const [end, headers] of [[`?_format=${name}`], [`.${name}`], ['', { accept: type }]]) {
      const response = await get(`/tables/customers${end}`, headers)
      t.match(response, { status: 200, complete: true, headers: { 'content-type': type } }, name)
      t.equal(response.bytes.toString('latin1', 0, start.length), start)
    }
  }
})

t.test('the released headers and options of a format are applied', async (t) => {
  for (const [query, headers, body] of [
    ['select=id&limit=1&_format=csv&_csv=excel', {}, '\ufeffid\r\n1\r\n'],
    ['select=id', { range: '1-2' }, '[{"id":2},{"id":3}]'],
    ['select=id&id=eq.1', { accept: 'application/vnd.pgrst.object' }, '{"id":1}'],
    [
      'select=id,status&id=eq.3',
      { accept: 'application/vnd.pgrst.array+json;nulls=stripped' },
      '[{"id":3}]',
    ],
    [
      'select=created_at&limit=1',
      { prefer: 'timezone=+02:00' },
      '[{"created_at":"2024-03-02T01:30:00+02:00"}]',
    ],
  ])
    t.equal((await get(`/tables/orders?${query}`, headers)).text, body, query)
})

t.test('a snapshot is made, read whole and in parts, and ended', async (t) => {
  const { status, json } = await postJson('/snapshots', { expiresIn: 60 })
  t.match({ status, ...json }, { status: 201, id: String, expiresAt: /^\d{4}-.*Z$/ })
  await database.rows("insert into customers values (3, 'later')")
  const path = `/tables/customers?select=id&_snapshot=${json.id}`
  t.equal((await get(path)).text, '[{"id":1},{"id":2}]')
  t.equal((await get(`${path}&_order=any&_blocks=0-`)).text, '[{"id":1},{"id":2}]')
  t.match((await get('/metrics')).text, /^rowstream_snapshots_held 1$/m)
  t.equal((await endSnapshot(json.id)).status, 204)
  await refused(t, get(path), 410, 'SNAPSHOT_GONE')
})

t.test('a link is made and read', async (t) => {
  t.match((await get('/links')).json, { maxExpiresIn: 315_360_000 })
  const { status, json } = await postJson('/links', { url: '/tables/orders.csv?select=id&limit=1' })
  t.match({ status, ...json }, { status: 201, url: /&_link=/, expiresAt: /^\d{4}-.*Z$/ })
  t.match(await server.get(json.url), {
    text: 'id\r\n1\r\n',
    headers: { 'cache-control': 'private, no-store', 'referrer-policy': 'no-referrer' },
  })
  const brief = await postJson('/links', { url: '/tables/orders', expiresIn: 1 })
  await waitFor(() => Date.now() > Date.parse(brief.json.expiresAt))
  await refused(t, server.get(brief.json.url), 401, 'LINK_EXPIRED')
})

t.test('a result is watched, and polled by its id', async (t) => {
  const path = '/tables/orders?select=count()&_watch=0.1'
  for await (const rows of createClient({ baseUrl: server.origin }).watch(path, { headers: KEY })) {
    t.strictSame(rows, [{ count: 40 }])
    break
  }
  const [result] = (await server.lines(`${path}&_poll=true`, KEY)).map((line) => JSON.parse(line))
  t.match(result, { at: /^\d{4}-/, rows: [{ count: 40 }], id: String })
  t.strictSame(await server.lines(`${path}&_poll=true`, { ...KEY, 'last-event-id': result.id }), [])
})

t.test('an import takes its released preferences', async (t) => {
  for (const [query, prefer, body, counts] of [
    ['columns=id,code,note', 'missing=default', '{"id":1,"code":"a"}', { inserted: 1 }],
    ['columns=id,code,note', 'missing=null', '{"id":2,"code":"b"}', { inserted: 1 }],
    ['', 'resolution=ignore-duplicates', '{"id":1,"code":"c"}', { inserted: 0, skipped: 1 }],
    [
      'on_conflict=code&columns=id,code,note',
      'resolution=merge-duplicates, missing=keep',
      '{"id":3,"code":"a"}',
      { updated: 1 },
    ],
  ]) {
    const answer = await server.post(`/tables/uploads?${query}`, 'application/json', body, {
      ...KEY,
      prefer,
    })
    t.match(answer, { status: 201, json: counts }, prefer)
  }
  t.strictSame(await database.rows('select * from uploads order by id'), [
    { id: 2, code: 'b', note: null },
    { id: 3, code: 'a', note: 'none' },
  ])
})

t.test('the released error codes come with their statuses', async (t) => {
  await refused(t, get('/tables/orders?select=uploads(id)'), 400, 'UNKNOWN_RELATIONSHIP')
  await refused(t, get('/tables/moves?select=customers(id)'), 400, 'AMBIGUOUS_RELATIONSHIP')
  await refused(t, get('/tables/orders?select=*,customers(*)&_watch=1'), 400, 'RESULT_TOO_LARGE')
  const long = `id,note\n9,${'x'.repeat(3000)}\n`
  await refused(t, server.post('/tables/uploads', 'text/csv', long, KEY), 413, 'RECORD_TOO_LARGE')
  await refused(t, server.get('/tables', await bearerOf({ role: 'postgres' })), 401, 'UNAUTHORIZED')

  const ann = await bearerOf(CLAIMS)
  const held = [await postJson('/snapshots', {}, ann), await postJson('/snapshots', {}, ann)]
  await refused(t, postJson('/snapshots', {}, ann), 429, 'TOO_MANY_SNAPSHOTS')
  for (const { json } of held) await endSnapshot(json.id)
})
