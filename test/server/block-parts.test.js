import t from 'tap'
import { createDatabase, roleName } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { request } from '../support/http.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'

const [whole, narrow, policed] = [roleName(), roleName(), roleName()]
const database = await createDatabase(`
  create table shops (id int primary key, name text);
  insert into shops values (1, 'one'), (2, 'two');
  create table sales (id uuid primary key, n int, shop_id int references shops, _blocks int);
  insert into sales select md5(n::text)::uuid, n, n % 2 + 1, n % 3 from generate_series(1, 6000) n;
  create view large_sales as select * from sales where n > 20;
  create materialized view frozen as table sales;
  create table keyless (like sales);
  insert into keyless table sales;
  create table parted (like sales) partition by range (n);
  create table parted_few partition of parted for values from (minvalue) to (1000);
  create table parted_more partition of parted default partition by hash (id);
  create table parted_0 partition of parted_more for values with (modulus 2, remainder 0);
  create table parted_1 partition of parted_more for values with (modulus 2, remainder 1);
  insert into parted table sales;
  create table parent (like sales);
  insert into parent select * from sales where n <= 100;
  create table heir (more text) inherits (parent);
  insert into heir select * from sales where n > 100;
  create table shrunk as table sales;
  create table rewritten as table sales;
  create table nothing (id int);
  create table guarded as table sales;
  alter table guarded enable row level security;
  create policy odd on guarded using (n % 2 = 1);
  create table scattered as select md5(n::text)::uuid as id, n from generate_series(1, 100000) n;
  alter table scattered add primary key (id);
  alter table scattered enable row level security;
  create policy odd on scattered using (n % 2 = 1);
  create role ${whole} bypassrls; grant select on sales, parted, scattered to ${whole};
  create role ${narrow}; grant select (id, n) on sales to ${narrow};
  create role ${policed}; grant select on guarded, scattered to ${policed}`)
const reports = scratchFolder({ 'sold.sql': 'select id from sales' })
const server = await startServer(database, { reports })
const guarded = await startServer(database, { 'jwt-secret': SECRET })
const scansRanges = Number(await database.value('show server_version_num')) >= 140_000
const outcome = ({ status, json }) => [status, json.code]
const sorted = async (sql) => (await database.oracle(sql)).sort()

/** The parameters for any order in a snapshot that ends with the test. */
async function anyOrderNow(t) {
  const { id } = (await request(`${server.origin}/snapshots`, { method: 'POST' })).json
  t.teardown(() => request(`${server.origin}/snapshots/${id}`, { method: 'DELETE' }))
  return `_order=any&_snapshot=${id}`
}

/** The lines of each part. `between` runs before each is read. */
async function readParts(path, { from = server, headers, between } = {}) {
  const parts = []
  for (const url of (await from.get(path, headers)).json) {
    await between?.()
    parts.push(await from.lines(url, headers))
  }
  return parts
}

for (const table of ['sales', 'keyless', 'parted', 'parent']) {
  t.test(`even parts of ${table} hold each row once, while rows move`, async (t) => {
    const expected = await sorted(`select * from ${table}`)
    const parts = await readParts(`/tables/${table}/parts?n=4&${await anyOrderNow(t)}`, {
      async between() {
        await database.rows(`update ${table} set n = n + 999 where n % 3 = 0`)
        await database.rows(`vacuum ${table}`)
      },
    })
    t.ok(String(await sorted(`table ${table}`)) !== String(expected), 'the rows have changed')
    t.strictSame(parts.flat().sort(), expected)
    t.equal(parts.length, scansRanges ? 4 : 1)
    for (const { length } of parts) t.ok(Math.abs(length - 6000 / parts.length) < 600, `${length}`)
  })
}

t.test('the ranges touch, start at 0 and have no end, however many are asked for', async (t) => {
  const now = await anyOrderNow(t)
  const { json: urls } = await server.get(`/tables/frozen/parts?n=256&${now}`)
  const blocks = Number(await database.value("select pg_relation_size('frozen') / 8192"))
  const ranges = Array.from({ length: blocks }, (_, n) => `${n}-${n < blocks - 1 ? n : ''}`)
  t.strictSame(
    urls.map((url) => new URL(url, server.origin).searchParams.get('_blocks')),
    scansRanges ? ranges : [null],
  )
  t.strictSame(
    await server.lines(`/tables/frozen?${now}&_blocks=2-3`),
    await database.oracle('select * from frozen where (ctid::text::point)[0] in (2, 3)'),
  )
  t.strictSame(await server.lines(`/tables/frozen?${now}&_blocks=4294967294-4294967294`), [])
})

t.test('parts keep embeds, counts and filters, also one on a column named _blocks', async (t) => {
  const query = `select=id,...shops(name)&_blocks=eq.1&${await anyOrderNow(t)}`
  const expected = await sorted(
    'select sales.id, name from sales join shops on shops.id = shop_id where _blocks = 1',
  )
  t.strictSame((await readParts(`/tables/sales/parts?n=3&${query}`)).flat().sort(), expected)
  let counted = 0
  for (const url of (await server.get(`/tables/sales/parts?n=3&${query}`)).json) {
    const { headers } = await server.get(url, { prefer: 'count=exact' })
    counted += Number(headers['content-range'].split('/')[1])
  }
  t.equal(counted, expected.length)
  t.equal((await server.lines('/tables/sales?_blocks=eq.1')).length, expected.length)
})

t.test('rows that were deleted after the snapshot are in its parts', async (t) => {
  const expected = await sorted('table shrunk')
  const now = await anyOrderNow(t)
  await database.rows('delete from shrunk')
  await database.rows('vacuum shrunk')
  t.strictSame((await readParts(`/tables/shrunk/parts?${now}`)).flat().sort(), expected)
})

t.test('a table that is rewritten under the snapshot fails its parts', async (t) => {
  const path = `/tables/rewritten/parts?${await anyOrderNow(t)}`
  const { json: urls } = await server.get(path)
  await database.rows('vacuum full rewritten')
  for (const url of [path, urls[0], urls.at(-1)]) {
    t.equal((await server.get(url)).json.code, 'SCHEMA_CHANGED')
  }
})

t.test('what cannot be cut by blocks is one part', async (t) => {
  const now = await anyOrderNow(t)
  for (const path of [
    '/tables/sales?_order=any',
    `/tables/large_sales?${now}`,
    `/tables/nothing?${now}`,
    `/tables/shops?${now}`,
    `/tables/sales?limit=5000&${now}`,
    `/tables/sales?select=n&_distinct=true&${now}`,
    `/tables/sales?${now}&_blocks=3-20`,
  ]) {
    t.strictSame((await server.get(path.replace('?', '/parts?'))).json, [path])
  }
})

t.test('a role gets blocks only of a table that it may read whole', async (t) => {
  const now = await anyOrderNow(t)
  const cases = [
    [whole, 'parted', 'table parted', scansRanges ? 2 : 1, 200],
    [narrow, 'sales', 'select id, n from sales', 1, 403],
    [policed, 'guarded', 'select * from guarded where n % 2 = 1', 1, 400],
  ]
  for (const [role, table, sql, count, status] of cases) {
    const headers = await bearerOf({ role })
    const parts = await readParts(`/tables/${table}/parts?n=2&${now}`, { from: guarded, headers })
    t.strictSame(parts.flat().sort(), await sorted(sql))
    t.equal(parts.length, count)
    t.equal((await guarded.get(`/tables/${table}?${now}&_blocks=0-1`, headers)).status, status)
  }
})

t.test('blocks are refused outside a snapshot, and where there are none', async (t) => {
  const now = await anyOrderNow(t)
  const refusals = {
    '/tables/sales?_order=any&_blocks=0-': 'BAD_QUERY',
    '/tables/sales/parts?_order=any&_blocks=0-': 'BAD_QUERY',
    [`/tables/sales?${now.replace('_order=any&', '')}&_blocks=0-`]: 'BAD_QUERY',
    [`/tables/sales?${now}&_blocks=5-4`]: 'BAD_QUERY',
    [`/tables/sales?${now}&_blocks=5`]: 'BAD_QUERY',
    [`/tables/sales?${now}&_blocks=4294967295-`]: 'BAD_QUERY',
    [`/tables/large_sales?${now}&_blocks=0-`]: 'NOT_SUPPORTED',
    [`/tables/sales?select=count()&${now}&_blocks=0-`]: 'NOT_SUPPORTED',
    [`/reports/sold?${now}&_blocks=0-`]: 'NOT_SUPPORTED',
  }
  for (const [path, code] of Object.entries(refusals)) {
    t.strictSame(outcome(await server.get(path)), [400, code], path)
  }
})

t.test('a large table is called scattered, unless a policy hides some of its rows', async (t) => {
  const told = async (path, role = whole) => {
    const { status, headers } = await guarded.get(`/tables/${path}`, await bearerOf({ role }))
    return [status, headers['rowstream-scattered']]
  }
  t.strictSame(await told('scattered/parts?n=1'), [200, 'true'])
  t.strictSame(await told('scattered/parts?n=1', policed), [200, undefined])
  t.strictSame(await told('scattered/parts?n=1&order=n'), [200, undefined])
  t.strictSame(await told('scattered/parts?n=1&_order=any'), [200, undefined])
  t.strictSame(await told('sales/parts?n=1'), [200, undefined])
})
