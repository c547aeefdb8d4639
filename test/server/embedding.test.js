// What only Rowstream does with embeds. test/system/postgrest.test.js compares the rest.
import { parse as parseCsv } from 'csv-parse/sync'
import t from 'tap'
import { createDatabase } from '../support/database.js'
import { drain, query } from '../support/http.js'
import { recordStatements } from '../support/proxy.js'
import { startServer } from '../support/server.js'

const database = await createDatabase(`
  create table shops (id int primary key, name text not null, opened timestamptz, hours tstzrange);
  insert into shops select n, 'shop "' || n % 7 || '", ltd', case n
      when 1 then 'infinity' when 2 then '-infinity' when 3 then '0044-03-15 12:00:00.5+00 BC'
      when 4 then null when 5 then '12345-01-01 00:00+00'
      else timestamptz '2024-03-01 23:30+00' + n * interval '1 day 1.25 seconds' end,
    tstzrange('2024-03-01 08:00+00', null) from generate_series(1, 40) n;
  create table sales (id int primary key, shop_id int references shops, amount numeric, at timestamptz not null);
  insert into sales select n, nullif(n % 37, 0), n * 1.25, timestamptz '2024-01-01 00:00+00' + n * interval '1 hour'
    from generate_series(1, 6000) n;
  create index on sales (shop_id);
  create index on sales (at, id);
  create view doubled as select shops.id, shops.name from shops, generate_series(1, 2);
  create table owners (id int primary key, name text);
  create table parcels (id int primary key, owner_id int references owners, padding text);
  insert into owners values (1, 'Ann');
  insert into parcels select n, 1, repeat('x', 1000) from generate_series(1, 40000) n;
  create function age_of(shops) returns float8 stable language sql as 'select $1.id - extract(epoch from now())::float8';
  create function label(shops) returns text immutable language sql as 'select upper($1.name)';
  create table buyers as select n as id, md5(n::text) as name from generate_series(1, 6000) n;
  create table carts as select n as id, nullif(n * 7919 % 6001, 0) as buyer_id, nullif(n % 3, 0) as rank from generate_series(1, 30000) n;
  alter table buyers add primary key (id);
  alter table carts add primary key (id), add foreign key (buyer_id) references buyers;
  create index on carts (rank desc, id);
  create table scores (id int primary key, shop_id int references shops, score float8);
  insert into scores values (1, 1, 0.1), (2, 1, 0.2), (3, 1, 0.3), (4, 2, 1);
  create table nodes (id int primary key, parent_id int references nodes)`)
const server = await startServer(database)

const SHOP = '(select to_json(s) from shops s where s.id = shop_id)'
const SALES =
  'to_json(array(select s from (select id, at from sales where shop_id = shops.id order by id) s))'
const CASES = [
  [
    'sales?select=id,shop:shop_id()&shop.id=eq.1&shop_id=is.null',
    'select id from sales where shop_id is null order by id',
  ],
  ['sales?select=id,shops(*)', `select id, ${SHOP} as shops from sales order by id`],
  [
    'sales?select=id,at,...shops(name,opened)&order=at.desc',
    'select sales.id, at, name, opened from sales left join shops on shops.id = shop_id order by at desc',
  ],
  [
    'sales?select=id,...shops!inner(name)&shops.id=lt.20',
    'select sales.id, name from sales join shops on shops.id = shop_id where shop_id < 20 order by 1',
  ],
  ['shops?select=id,sales(id,at)', `select id, ${SALES} as sales from shops order by id`],
  [
    'shops?select=id,sales!inner()&sales.amount=gt.7470',
    'select id from shops where id in (select shop_id from sales where amount > 7470) order by id',
  ],
]

for (const [path, sql] of CASES) {
  t.test(`${path} goes by pages, resumes, splits and counts`, async (t) => {
    const expected = await database.oracle(sql)
    const whole = await server.get(`/tables/${path}&_format=ndjson`, { prefer: 'count=exact' })
    t.strictSame(whole.lines, expected)
    t.equal(whole.headers['rowstream-paging'], 'keyset')
    t.equal(whole.headers['content-range'], `0-${expected.length - 1}/${expected.length}`)

    const position = JSON.parse(whole.headers['rowstream-key']).map(
      (name) => JSON.parse(expected[9])[name],
    )
    const after = encodeURIComponent(JSON.stringify(position))
    t.strictSame(await server.lines(`/tables/${path}&_after=${after}`), expected.slice(10))

    const parts = (await server.get(`/tables/${path.replace('?', '/parts?n=3&')}`)).json
    t.equal(parts.length, 3)
    t.strictSame((await Promise.all(parts.map((url) => server.lines(url)))).flat(), expected)
  })
}

t.test('large pages that are joined after they are taken keep their rows and order', async (t) => {
  const recorded = await recordStatements(database)
  const { lines } = await startServer(recorded)
  const joined =
    "select carts.id, name from carts left join buyers on buyers.id = buyer_id and name > '8'"
  for (const [search, rest, isLate] of [
    ['', 'order by 1', true],
    [
      '&order=rank.desc&id=gt.9&offset=3',
      'where carts.id > 9 order by rank desc, 1 offset 3',
      true,
    ],
    ['&order=id.desc&limit=20000', 'order by 1 desc limit 20000', true],
    ['&buyers=is.null', 'where name is null order by 1', false],
  ]) {
    const rows = await lines(`/tables/carts?select=id,...buyers(name)&buyers.name=gt.8${search}`)
    t.equal(rows.join(), (await database.oracle(`${joined} ${rest}`)).join(), search)
    const statements = recorded.statements.splice(0)
    t.equal(
      statements.some(({ sql }) => sql.includes('order by coalesce')),
      isLate,
    )
  }
})

t.test('rows ordered by a spread field resume by it, and are one part', async (t) => {
  const search = 'select=id,...shops(shop:name)&order=shop.desc'
  const expected = await database.oracle(
    'select sales.id, name as shop from sales left join shops on shops.id = shop_id order by name desc, 1',
  )
  t.strictSame(await server.lines(`/tables/sales?${search}`), expected)
  for (const last of [5, 3000]) {
    const after = encodeURIComponent(expected[last])
    t.strictSame(
      await server.lines(`/tables/sales?${search}&_after=${after}`),
      expected.slice(last + 1),
    )
  }
  t.equal((await server.get(`/tables/sales/parts?${search}`)).json.length, 1)
})

t.test('an order that may be another next time cannot be resumed', async (t) => {
  for (const [path, key] of [
    ['shops?select=id,age_of&order=age_of', undefined],
    ['shops?select=age_of,count', undefined],
    ['sales?select=id,...shops(age_of)&order=age_of', undefined],
    ['sales?select=shop_id,amount::float8.sum()&order=sum', undefined],
    ['sales?select=shop_id,amount.sum()&order=sum', '["sum","shop_id"]'],
    ['shops?select=id,age_of', '["id"]'],
    ['shops?select=id,label&order=label', '["label","id"]'],
  ]) {
    const { status, headers } = await server.get(`/tables/${path}`)
    t.strictSame([status, headers['rowstream-key']], [200, key], path)
  }
})

t.test("an order by an embed's sum of floats cannot be resumed", async (t) => {
  const sums = '/tables/shops?id=lte.2&select=id,...scores(sum:score.sum())'
  const [before] = await server.lines(`${sums}&order=sum`)
  await database.rows('update scores set score = score where id = 1')
  const [after] = await server.lines(`${sums}&order=sum`)
  t.not(after, before, 'the same values have another sum, since one of them has moved')

  const keyOf = async (path) => (await server.get(path)).headers['rowstream-key']
  for (const path of [
    `${sums}&order=sum`,
    `${sums}&order=scores(sum).desc`,
    `${sums}&_distinct=true`,
    '/tables/shops?select=id,...scores(mean:score.avg()::numeric)&order=mean',
    '/tables/sales?limit=1&select=id,...shops(...scores(score.sum()))&order=sum',
  ]) {
    t.equal(await keyOf(path), undefined, path)
    const resumed = await server.get(`${path}&_after=${encodeURIComponent(before)}`)
    t.equal(resumed.json.code, 'NOT_RESUMABLE')
  }
  t.equal(await keyOf(sums), '["id"]')
  const exact = '/tables/shops?select=id,...scores(score::numeric.sum())&order=sum'
  t.equal(await keyOf(exact), '["sum","id"]')
})

t.test('_having lets !inner drop the parents whose aggregates cover no rows', async (t) => {
  const path = '/tables/shops?select=id,scores!inner(count())&scores._having=(count.gt.0)'
  t.strictSame((await server.get(path)).json, [
    { id: 1, scores: [{ count: 3 }] },
    { id: 2, scores: [{ count: 1 }] },
  ])
})

t.test('a spread of aggregates gives plain values, which can order the rows', async (t) => {
  t.strictSame(
    await server.lines('/tables/shops?select=id,...sales(sold:amount.sum(),count)&order=sold.desc'),
    await database.oracle(`select shops.id, sum(amount) as sold, count(sales.id)
      from shops left join sales on shop_id = shops.id group by 1 order by 2 desc, 1`),
  )
})

t.test('in CSV a spread gives flat columns, and a nested value one JSON cell', async (t) => {
  const { text } = await server.get(
    '/tables/sales?select=id,...shops(name),shop:shops(*)&shop_id=gt.5&limit=30&_format=csv',
  )
  t.strictSame(
    parseCsv(text, { columns: true }),
    await database.rows(`select sales.id::text, name, ${SHOP}::text as shop
      from sales join shops on shops.id = shop_id where shop_id > 5 order by sales.id limit 30`),
  )
})

t.test('an embed takes the place of a column of the same name that * would give', async (t) => {
  t.strictSame(
    await server.lines('/tables/sales?select=*,shop_id(*)&limit=3'),
    await database.oracle(
      `select id, amount, at, ${SHOP} as shop_id from sales order by id limit 3`,
    ),
  )
})

t.test('a view with two rows for one key fails, and does not repeat the row', async (t) => {
  for (const select of ['id,doubled(name)', 'id,...doubled(name)', 'id,doubled!inner()']) {
    const { json } = await server.get(`/tables/sales${query({ select })}`)
    t.match(json, { code: 'DATABASE_ERROR', message: /several rows/ }, select)
  }
})

t.test('an embedded table that is truncated breaks the export', async (t) => {
  const response = await server.open('/tables/parcels?select=*,owners(name)')
  await database.rows('alter table parcels drop constraint parcels_owner_id_fkey; truncate owners')
  const { complete, text } = await drain(response)
  t.notOk(complete)
  t.match(text.slice(-400), /SCHEMA_CHANGED/)
})

t.test('mistakes and excesses are refused by name', async (t) => {
  const nest = (depth) => (depth === 0 ? 'id' : `parent_id(${nest(depth - 1)})`)
  const many = (count) => Array.from({ length: count }, (_, n) => `s${n}:shops(id)`).join()
  t.equal((await server.get(`/tables/nodes?select=${nest(8)}`)).status, 200)
  t.equal((await server.get(`/tables/sales?select=${many(32)}&limit=1`)).status, 200)
  for (const [path, message] of [
    [`nodes?select=${nest(9)}`, /more than 8 deep/],
    [`sales?select=${many(33)}`, /at most 32 embeds/],
    ['sales?select=shops(id', /expected "\)" after the fields of "shops"/],
    ['sales?select=shops(nmae)', /"shops" has no column "nmae"/],
    ['sales?select=shops(id)&shops.nmae=eq.1', /"shops" has no column "nmae"/],
    ['sales?select=shops(id)&shops.id=eq.x', /invalid input syntax for type integer/],
    ['sales?select=shops(id)&shops=eq.1', /only be tested with is.null/],
    ['sales?select=shops(id)&shops.select=name', /no parameter "shops.select"/],
    ['sales?select=id&order=shops(name)', /"shops" is not embedded/],
    ['shops?select=sales(id)&order=sales(id)', /many of "sales"/],
    ['sales?select=id,...shops(id)', /two fields would be named "id"/],
    ['sales?select=s:...shops(id)', /a spread has no name/],
    [`sales?select=shops(${'n'.repeat(64)}:id)`, /cannot be named/],
  ]) {
    t.match((await server.get(`/tables/${path}`)).json, { statusCode: 400, message }, path)
  }
})

t.test('a parameter of the whole request is refused on an embed', async (t) => {
  const { json } = await server.get('/tables/shops?select=id,sales(id)&sales._after=[1]')
  t.match(json, { code: 'BAD_QUERY', message: '_after is only for a whole request' })
})
