import { createHash } from 'node:crypto'
import t from 'tap'
import { loadConfig } from '../../dist/src/server/config/config.js'
import { findFailure } from '../../dist/src/formats/failure.js'
import { createDb, expose, keyset } from '../../dist/src/index.js'
import { atEnd, createDatabase, roleName } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { drain, request } from '../support/http.js'
import { startProxy } from '../support/proxy.js'
import { bearerOf, SECRET, startApp, startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'

const ROWS = 30_000
const [reader, stranger] = [roleName(), roleName()]
const database = await createDatabase(`
  create table big (id int primary key, version int not null, padding text);
  insert into big select n, 0, repeat('x', 1000) from generate_series(1, ${ROWS}) n;
  create table shops (id int primary key, name text);
  create table sales (id int primary key, shop_id int references shops, total int, owner text);
  insert into shops values (1, 'one'), (2, 'two');
  insert into sales select n, n % 2 + 1, n, case when n % 3 = 0 then 'ann' else 'bob' end from generate_series(1, 50) n;
  create view large_sales as select id, total from sales where total > 20;
  create table keyless as select n from generate_series(1, 10) n;
  create table marks (id int primary key, _snapshot int);
  insert into marks values (1, 1), (2, 2);
  alter table sales enable row level security;
  create policy own on sales using (owner = current_setting('request.jwt.claims')::json ->> 'sub');
  create schema changing;
  create role ${reader}; grant select on sales to ${reader}`)
const reports = scratchFolder({
  'totals.sql': 'select shop_id, sum(total) from sales group by 1',
})
const [first, second] = [await startServer(database, { reports }), await startServer(database)]
const changing = await startServer(database, { schema: ['changing'] })

const post = (server, body, headers) =>
  body === undefined
    ? request(`${server.origin}/snapshots`, { method: 'POST', headers })
    : server.post('/snapshots', 'application/json', JSON.stringify(body), headers)
const end = (server, id, headers) =>
  request(`${server.origin}/snapshots/${id}`, { method: 'DELETE', headers })
const outcome = ({ status, json }) => [status, json.code]
const holders = () =>
  database.rows(
    "select pid, application_name as label from pg_stat_activity where datname = current_database() and application_name like 'rowstream snapshot%'",
  )
const noHolders = () => waitFor(async () => (await holders()).length === 0)
const heldBy = async (server) =>
  Number(/^rowstream_snapshots_held (\d+)/m.exec((await server.get('/metrics')).text)[1])

/** The id of a snapshot that ends with the test. */
async function snapshot(t, server = first, headers) {
  const { status, json } = await post(server, undefined, headers)
  if (status !== 201) throw new Error(json.message)
  t.teardown(() => end(server, json.id, headers))
  return json.id
}

/** Reads a stream that is held up by its reader while `disturb` runs. */
async function disturbed(server, path, disturb) {
  const response = await server.open(path)
  await disturb()
  const { status, text, lines } = await drain(response)
  return { status, code: findFailure(text)?.code, lines }
}

t.test('every kind of read sees the moment of the snapshot', async (t) => {
  const questions = {
    '/tables/sales?order=id': 'select * from sales order by id',
    '/tables/sales?order=id&_after=[40]': 'select * from sales where id > 40 order by id',
    '/tables/large_sales?order=id': 'select * from large_sales order by id',
    '/tables/keyless?order=n': 'select * from keyless order by n',
    '/tables/sales?select=total.sum(),count()': 'select sum(total), count(*) from sales',
    '/tables/sales?select=id,...shops(name)&order=id':
      'select sales.id, name from sales join shops on shops.id = shop_id order by 1',
    '/reports/totals?order=shop_id': 'select shop_id, sum(total) from sales group by 1 order by 1',
  }
  const then = await Promise.all(Object.values(questions).map((sql) => database.oracle(sql)))
  const id = await snapshot(t)
  await database.rows(`
    update sales set total = total + 1; delete from sales where id > 45; update shops set name = 'new';
    delete from keyless where n = 1`)
  for (const [index, path] of Object.keys(questions).entries()) {
    t.notSame(await first.lines(path), then[index], `${path} has changed`)
    t.strictSame(await first.lines(`${path}&_snapshot=${id}`), then[index], path)
  }
  for (const prefer of ['count=exact', 'count=estimated', 'count=exact, snapshot']) {
    const { headers } = await second.get(`/tables/sales?limit=1&_snapshot=${id}`, { prefer })
    t.equal(headers['content-range'], '0-0/50', prefer)
  }
})

t.test('pages and parts keep to the moment, through any instance', async (t) => {
  const then = await database.oracle('select * from big order by id')
  const id = await snapshot(t)
  const change = () =>
    database.rows(
      'update big set version = version + 1 where id % 10 = 0; delete from big where id % 101 = 0',
    )
  const read = await disturbed(second, `/tables/big?_snapshot=${id}`, change)
  t.ok(read.lines.join() === then.join(), 'a stream')
  const { headers } = await second.get(`/tables/big?select=id&_snapshot=${id}`)
  t.equal(headers['rowstream-paging'], 'keyset')

  const { json: urls } = await second.get(`/tables/big/parts?n=4&_snapshot=${id}`)
  t.equal(urls.length, 4)
  const parts = await Promise.all(urls.map((url, index) => [first, second][index % 2].lines(url)))
  t.ok(parts.flat().join() === then.join(), 'parts')
})

t.test('a page whose connection is cut is read again in the same snapshot', async (t) => {
  const proxy = await startProxy(database.url, () => ({
    pass: (_bytes, offset) => 8_000_000 - offset,
  }))
  const server = await startServer(proxy)
  const then = await database.oracle('select * from big order by id')
  const id = await snapshot(t)
  await database.rows('update big set version = version + 1 where id % 10 = 0')
  const lines = await server.lines(`/tables/big?_snapshot=${id}`)
  t.ok(proxy.faults > 0)
  t.ok(lines.join() === then.join())
})

const ENDINGS = {
  'is deleted': async (t, id) => t.equal((await end(first, id)).status, 204),
  'is deleted through another instance': async (t, id) =>
    t.equal((await end(second, id)).status, 204),
  'loses its holder': async () => {
    await database.rows('select pg_terminate_backend($1)', [(await holders())[0].pid])
    await noHolders()
  },
}
for (const [what, endIt] of Object.entries(ENDINGS)) {
  t.test(`a snapshot that ${what} is gone, in mid-stream too`, async (t) => {
    const id = await snapshot(t)
    t.equal(await heldBy(first), 1)
    await database.rows('update big set version = -1 where id % 100 = 1')
    t.teardown(() => database.rows('update big set version = 0 where version = -1'))
    const { status, code, lines } = await disturbed(first, `/tables/big?_snapshot=${id}`, () =>
      endIt(t, id),
    )
    t.strictSame([status, code], [200, 'SNAPSHOT_GONE'])
    t.notOk(lines.some((line) => line.includes('"version":-1')))
    for (const path of ['/tables/big', '/tables/keyless/parts', '/reports/totals']) {
      t.strictSame(outcome(await first.get(`${path}?_snapshot=${id}`)), [410, 'SNAPSHOT_GONE'])
    }
    t.strictSame(outcome(await end(second, id)), [410, 'SNAPSHOT_GONE'])
    await waitFor(async () => (await heldBy(first)) === 0)
  })
}

t.test('an abandoned snapshot frees its connection after the configured life', async (t) => {
  const server = await startServer(database, { 'snapshot-life-ms': 1000 })
  const { json } = await post(server, { expiresIn: 3600 })
  t.ok(Date.parse(json.expiresAt) <= Date.now() + 1000)
  await noHolders()
  t.equal((await server.get(`/tables/shops?_snapshot=${json.id}`)).status, 410)
  await waitFor(async () => (await heldBy(server)) === 0)
})

t.test('the database ends a snapshot whose instance cannot reach it', async (t) => {
  const proxy = await startProxy(database.url, () => {})
  const server = await startServer(proxy)
  const { json } = await post(server, { expiresIn: 1 })
  proxy.silenceAll()
  await noHolders()
  t.equal((await first.get(`/tables/shops?_snapshot=${json.id}`)).status, 410)
  proxy.cutAll()
})

t.test('shutdown ends the snapshots of that instance', async (t) => {
  const server = await startServer(database)
  const { json } = await post(server)
  t.equal((await first.get(`/tables/shops?_snapshot=${json.id}`)).status, 200)
  await server.app.close()
  t.strictSame(await holders(), [])
})

t.test("a snapshot outlasts the database's limits on transactions", async (t) => {
  const limits = await database.column(
    "select name from pg_settings where name in ('idle_in_transaction_session_timeout', 'transaction_timeout')",
  )
  const options = [
    ...limits.map((name) => `${name}=700`),
    'default_transaction_isolation=serializable',
  ]
  const url = `${database.url}?options=${encodeURIComponent(options.map((option) => `-c ${option}`).join(' '))}`
  const server = await startServer({ url })
  const id = await snapshot(t, server)
  await database.rows('select pg_sleep(0.9)')
  t.equal((await server.get(`/tables/shops?_snapshot=${id}`)).status, 200)
})

t.test('what others can see of a snapshot does not make an id', async (t) => {
  const id = await snapshot(t)
  const [name, secret] = [id.slice(0, -33), id.slice(-32)]
  const [{ label }] = await holders()
  t.notOk(label.includes(secret))

  const client = await database.pool.connect()
  t.teardown(() => client.release(true))
  await client.query('begin isolation level repeatable read')
  const foreign = (await client.query('select pg_export_snapshot() as name')).rows[0].name
  const fromLabel = createHash('md5').update(label).digest('hex')
  for (const forged of [`${name}-${fromLabel}`, `${foreign}-${secret}`]) {
    t.strictSame(outcome(await first.get(`/tables/shops?_snapshot=${forged}`)), [
      410,
      'SNAPSHOT_GONE',
    ])
    t.strictSame(outcome(await end(first, forged)), [410, 'SNAPSHOT_GONE'])
  }
  for (const malformed of [name, '', `${id}'`, `${id}&_snapshot=${id}`]) {
    t.strictSame(outcome(await first.get(`/tables/shops?_snapshot=${malformed}`)), [
      400,
      'BAD_QUERY',
    ])
  }
  t.equal((await first.get(`/tables/shops?_snapshot=${id}`)).status, 200)
})

t.test("a snapshot gives what the reader's role may read, whoever made it", async (t) => {
  const server = await startServer(database, { 'jwt-secret': SECRET })
  const ann = await bearerOf({ role: reader, sub: 'ann' })
  const id = await snapshot(t)
  t.strictSame(
    await server.lines(`/tables/sales?_snapshot=${id}`, ann),
    await database.oracle("select * from sales where owner = 'ann' order by id"),
  )
  t.equal((await server.get(`/tables/shops?_snapshot=${id}`, ann)).status, 403)
  t.equal((await server.get(`/tables/sales?_snapshot=${id}`)).status, 401)
  t.equal((await end(server, id)).status, 401)
  t.equal((await post(server)).status, 401)
  t.equal((await post(server, undefined, await bearerOf({ role: stranger }))).status, 403)
})

t.test('a login without special rights ends its own snapshots, and no others', async (t) => {
  const login = roleName()
  await database.rows(
    `create role ${login} login password 'test'; grant select on shops to ${login}`,
  )
  const url = Object.assign(new URL(database.url), { username: login, password: 'test' }).href
  const [one, other] = [await startServer({ url }), await startServer({ url })]
  const [own, foreign] = [await snapshot(t, one), await snapshot(t)]
  for (const id of [own, foreign]) {
    t.equal((await other.get(`/tables/shops?_snapshot=${id}`)).status, 200)
  }
  t.equal((await end(other, own)).status, 204)
  t.strictSame(outcome(await end(other, foreign)), [403, 'FORBIDDEN'])
})

t.test('no subject holds all snapshots, and they take nothing from the pool', async (t) => {
  const server = await startServer(database, { 'jwt-secret': SECRET, 'max-snapshots': 3, pool: 1 })
  const [ann, bob, cyd] = await Promise.all(
    ['ann', 'bob', 'cyd'].map((sub) => bearerOf({ role: reader, sub })),
  )
  const answers = await Promise.all([1, 2, 3, 4].map(() => post(server, undefined, ann)))
  t.strictSame(answers.map(({ status }) => status).sort(), [201, 201, 429, 429])
  const id = await snapshot(t, server, bob)
  t.strictSame(outcome(await post(server, undefined, cyd)), [429, 'TOO_MANY_SNAPSHOTS'])
  t.equal((await server.get(`/tables/sales?_snapshot=${id}`, cyd)).status, 200)
  for (const { json } of answers) if (json.id) await end(server, json.id, ann)
  await snapshot(t, server, cyd)
  t.throws(() => loadConfig({ 'jwt-secret': SECRET, 'max-snapshots': 1 }, {}), /hold them all/)
})

t.test('a bad request for a snapshot is refused', async (t) => {
  const lives = [0, -1, 1.5, '60', null].map((expiresIn) => ({ expiresIn }))
  for (const body of [...lives, { expires: 60 }, [], null, 60]) {
    t.strictSame(outcome(await post(first, body)), [400, 'BAD_QUERY'], JSON.stringify(body))
  }
  const inUrl = await request(`${first.origin}/snapshots?expiresIn=60`, { method: 'POST' })
  t.equal(inUrl.status, 400)
})

t.test('a route that cannot read from a snapshot refuses to', async (t) => {
  const db = createDb({ connectionString: database.url })
  atEnd(() => db.destroy())
  const shops = db.selectFrom('shops').selectAll()
  const ownParameter = { querystring: { type: 'object', properties: { _snapshot: {} } } }
  const app = await startApp((app) => {
    app.get('/keyset', () => keyset(shops, { orderBy: ['id'] }))
    app.get('/expose', () => expose(shops, { key: ['id'] }))
    app.get('/envelope', { stream: true }, () => ({ rows: keyset(shops, { orderBy: ['id'] }) }))
    app.get('/own', { schema: ownParameter }, () => keyset(shops, { orderBy: ['id'] }))
  })
  const id = await snapshot(t)
  const refusers = [
    ...['/keyset', '/expose', '/envelope'].map((path) => app.origin + path),
    ...['/live/shops', '/tables', '/reports'].map((path) => first.origin + path),
  ]
  for (const url of refusers) {
    t.strictSame(outcome(await request(`${url}?_snapshot=${id}`)), [400, 'NOT_SUPPORTED'], url)
  }
  t.equal((await app.get('/own?_snapshot=1')).status, 200)
  t.strictSame(await first.lines(`/tables/marks?select=id&_snapshot=eq.2&_snapshot=${id}`), [
    '{"id":2}',
  ])
})

t.test('the OpenAPI document has the routes and the parameter', async (t) => {
  const { paths, components } = (await first.get('/openapi.json')).json
  t.ok(paths['/snapshots'].post.responses[201])
  t.ok(paths['/snapshots/{id}'].delete.responses[204])
  t.equal(components.parameters._snapshot.in, 'query')
  for (const path of ['/tables/shops', '/tables/shops/parts', '/reports/totals']) {
    t.ok(
      paths[path].get.parameters.some(({ $ref }) => $ref?.endsWith('/_snapshot')),
      path,
    )
  }
})

const SETUP = `
  create table plain (id int primary key, note text);
  create table spare (id int primary key, note text);
  create table child (id int primary key, plain_id int references plain);
  create table parted (id int primary key, note text) partition by range (id);
  create table low partition of parted for values from (1) to (3);
  create table high partition of parted for values from (3) to (5);
  create table parent (id int, note text);
  create table heir () inherits (parent);
  insert into plain values (1, 'a'), (2, 'b'); insert into spare values (7, 'c');
  insert into child values (1, 1); insert into heir values (1, 'd');
  insert into parted select n from generate_series(1, 4) n;
  create view over as select * from plain;
  create materialized view stored as select * from plain;
  create function count_spare() returns int8 stable language plpgsql
    as $$ begin return (select count(*) from changing.spare); end $$;
  create function spares(plain) returns int8 stable language sql as 'select changing.count_spare()';
  create type mood as enum ('sad', 'glad');
  create type grade as enum ('low', 'high');
  create type grades as range (subtype = grade);
  create domain known_grades as grades;
  create type remark as (words text, span known_grades);
  create table typed (id int primary key, mood mood, remarks remark[]);
  insert into typed values (1, 'sad', array[('a', '[low,high]')::remark]);
  create view calling as select id, count_spare() from plain`
const CHANGES = [
  ['plain', 'truncate plain cascade'],
  ['child', 'alter table child alter id type int8'],
  ['plain', 'cluster plain using plain_pkey'],
  ['plain', 'drop table plain cascade; create table plain (id int primary key, note text)'],
  ['plain', 'alter table plain rename to old; alter table spare rename to plain'],
  ['plain', 'alter table plain drop note cascade; alter table plain add note text'],
  ['plain', 'alter table plain add more int default 1'],
  ['plain', 'create unique index on plain (note)'],
  ['fresh', 'create table fresh as select * from plain'],
  ['over', 'create unique index on plain (note)'],
  ['over', 'truncate plain cascade'],
  ['over', 'create or replace view over as select * from spare'],
  ['stored', 'refresh materialized view stored'],
  ['plain?select=id,child(id)', 'truncate child'],
  ['plain?select=count()', 'truncate plain cascade'],
  ['parted', 'truncate high'],
  ['parted', 'drop table high'],
  ['parted', 'alter table parted detach partition high'],
  ['parted', 'alter table parted attach partition spare for values from (5) to (9)'],
  ['parted', 'create table higher partition of parted for values from (5) to (9)'],
  ['parent', 'alter table heir no inherit parent'],
  ['parent', 'alter table spare inherit parent'],
  ['typed', "alter type mood rename value 'sad' to 'calm'"],
  ['typed', "alter type grade rename value 'low' to 'least'"],
  ['typed', 'alter type remark drop attribute words'],
  ['typed', 'alter type remark add attribute more int'],
]
const inSchema = (sql) => database.rows(`set local search_path = changing; ${sql}`)
const setUp = () => inSchema(`drop schema changing cascade; create schema changing; ${SETUP}`)
const urlOf = (path, id) => `/tables/${path}${path.includes('?') ? '&' : '?'}_snapshot=${id}`

for (const [path, change] of CHANGES) {
  t.test(`a read of ${path} fails after: ${change}`, async (t) => {
    await setUp()
    const id = await snapshot(t)
    if (path !== 'fresh') t.equal((await changing.get(urlOf(path, id))).status, 200)
    await inSchema(change)
    for (const more of ['', '&limit=1']) {
      t.strictSame(outcome(await changing.get(urlOf(path, id) + more)), [500, 'SCHEMA_CHANGED'])
    }
  })
}

t.test('a table that only a function reads breaks the read, and its resumption', async (t) => {
  await setUp()
  const id = await snapshot(t)
  await inSchema('truncate spare')
  for (const path of [
    'calling?order=id',
    'plain?select=id,spares',
    'plain?select=id,spares&_after=[2]',
  ]) {
    const { status, text } = await changing.get(urlOf(path, id))
    const failure = status === 200 ? findFailure(text) : JSON.parse(text)
    t.equal(failure?.code, 'SCHEMA_CHANGED', path)
  }
})

t.test('what changes no rows does not break a snapshot', async (t) => {
  await setUp()
  const then = await database.oracle('select * from changing.plain order by id')
  const id = await snapshot(t)
  await inSchema(`
    update plain set note = 'new'; create index on plain (note); analyze plain;
    grant select on plain to ${reader}; comment on table plain is 'text'; truncate spare`)
  await database.rows('vacuum changing.plain')
  await database.rows('begin; alter table changing.plain drop note cascade; rollback')
  t.strictSame(await changing.lines(urlOf('plain', id)), then)
})

t.test("a new label, or another table's type, does not break a snapshot", async (t) => {
  await setUp()
  const then = await database.oracle('select * from changing.typed')
  const id = await snapshot(t)
  await inSchema("alter type mood add value 'calm' before 'glad'")
  t.strictSame(await changing.lines(urlOf('typed', id)), then)
  await inSchema("alter type mood rename value 'sad' to 'blue'")
  t.equal((await changing.get(urlOf('plain', id))).status, 200)
})

t.test('a sequence, which is always current, is refused', async (t) => {
  await inSchema('create sequence counter; create view counted as select last_value from counter')
  const id = await snapshot(t)
  t.strictSame(outcome(await changing.get(urlOf('counted', id))), [400, 'NOT_SUPPORTED'])
})

t.test('a truncation breaks a stream, and the request that resumes it', async (t) => {
  const id = await snapshot(t)
  const path = `/tables/big?_snapshot=${id}`
  const { status, code, lines } = await disturbed(first, path, () => database.rows('truncate big'))
  t.strictSame([status, code], [200, 'SCHEMA_CHANGED'])
  const resumed = await second.get(`${path}&_after=[${JSON.parse(lines.at(-1)).id}]`)
  t.strictSame(outcome(resumed), [500, 'SCHEMA_CHANGED'])
  t.equal((await second.get(`/tables/big/parts?_snapshot=${id}`)).status, 500)
})
