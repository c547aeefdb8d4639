import assert from 'node:assert/strict'
import { sql } from 'kysely'
import t from 'tap'
import { expose, keyset } from '../../dist/src/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { onEachDialect } from '../support/dialects.js'
import { scratchFolder } from '../support/files.js'
import { query } from '../support/http.js'
import { startApp, startServer } from '../support/server.js'
import { collect } from '../support/wait.js'
import { startCluster } from './services.js'

const ROWS = 3000
const TARGET = '[0.5,0.5,0.5]'
const DISTANCE = `e <-> '${TARGET}'`
const INDEXES = { hnsw: '', ivfflat: 'with (lists = 100)' }

// So the planner takes an index wherever it can, as it would for a large table.
const cluster = await startCluster({ enable_seqscan: 'off', jit: 'off' }, { version: 'pgvector' })
atEnd(cluster.stop)
const tableFor = ([kind, options]) => `
  create table ${kind} (id int primary key, shelf int not null references shelves, e vector(3));
  insert into ${kind} select n, n % 2, array[random(), random(), random()]
    from generate_series(1, ${ROWS}) n;
  update ${kind} set e = null where id % 1000 = 0;
  create index on ${kind} using ${kind} (e vector_l2_ops) ${options};
  create view ${kind}_near as select id, shelf, ${DISTANCE} as dist from ${kind};
  create function dist(${kind}) returns float8 immutable return $1.${DISTANCE};`
const database = await createDatabase(
  `create extension vector;
  select setseed(0.25);
  create table shelves as select generate_series(0, 1) as id;
  alter table shelves add primary key (id);
  ${Object.entries(INDEXES).map(tableFor).join('')}
  create table late as select * from hnsw;
  create sequence visits;
  create table places as select n as id, point(n, n) as at, n / 7::float8 as price
    from generate_series(1, ${ROWS}) n;
  create index on places using gist (at);
  create index on places (price, id)`,
  cluster.url,
)
const report = (kind) => [
  `${kind}.sql`,
  `-- param: to vector\n-- key: id\nselect id, e <-> $1 as dist from ${kind}`,
]
const reports = scratchFolder(Object.fromEntries(Object.keys(INDEXES).map(report)))
const server = await startServer(database, { reports })
const dialects = onEachDialect(database)
let respond
const app = await startApp((app) => app.get('/', () => respond()))

const ids = (rows) => rows.map(({ id }) => id)
const idsAt = async ({ lines }, path) => ids((await lines(path)).map((line) => JSON.parse(line)))
/** No index serves a sum. */
const exactIds = (table, first = '') =>
  database.column(`select id from ${table} order by ${first} (${DISTANCE}) + 0, id`)
const distance = sql`e <-> ${TARGET}`.as('dist')

for (const kind of Object.keys(INDEXES)) {
  const expected = await exactIds(kind)

  t.test(`an ${kind} index leaves rows out`, async (t) => {
    const found = await database.rows(`select id from ${kind} order by ${DISTANCE} limit 500`)
    t.ok(found.length < 100, `it gives ${found.length} of 500`)
  })

  for (const [dialect, db] of Object.entries(dialects)) {
    t.test(`keyset() gives every row despite ${kind}, on ${dialect}`, async (t) => {
      const near = db.selectFrom(kind).select(['id', 'shelf', distance])
      const orderBy = ['dist', 'id']
      const rows = await collect(keyset(near, { orderBy }))
      assert.deepEqual(ids(rows), expected)
      const cases = [
        [{ orderBy }, expected],
        [{ orderBy, limit: 200, pageSize: 30 }, expected.slice(0, 200)],
        [{ orderBy, limit: 200, after: rows[99] }, expected.slice(100, 300)],
        [{ orderBy: ['shelf', ...orderBy], pageSize: 400 }, await exactIds(kind, 'shelf,')],
      ]
      for (const [options, wanted] of cases) {
        respond = () => keyset(near, options)
        t.same(ids(await collect(respond())), wanted, `iterated with ${Object.keys(options)}`)
        t.same(await idsAt(app, '/'), wanted, `untouched with ${Object.keys(options)}`)
      }
      respond = () => expose(near, { key: ['id'] })
      t.same(await idsAt(app, '/?order=dist&limit=200'), expected.slice(0, 200), 'exposed')
    })

    t.test(`a query's own search still uses ${kind}, on ${dialect}`, async (t) => {
      const search = db.selectFrom(kind).select(['id', distance]).orderBy('dist').limit(500)
      const found = await search.execute()
      t.ok(found.length < 100)
      t.same(await collect(keyset(search, { orderBy: ['dist', 'id'], pageSize: 7 })), found)
    })
  }

  t.test(`the server gives every row despite ${kind}`, async (t) => {
    for (const path of [
      `/tables/${kind}_near?order=dist,id`,
      `/tables/${kind}_near?select=id,far:dist&order=far,id`,
      `/tables/${kind}?select=id&order=dist`,
      `/reports/${kind}${query({ to: TARGET, order: 'dist' })}`,
    ]) {
      t.same(await idsAt(server, path), expected, path)
      t.same(await idsAt(server, `${path}&limit=200`), expected.slice(0, 200), `${path}, limited`)
    }
    const groups = await server.lines(`/tables/${kind}_near?select=dist,count()&limit=200`)
    t.equal(groups.length, 200, 'groups')
    const embedded = `select=near:${kind}_near(id)&near.order=dist&near.limit=200`
    const shelves = (await server.get(`/tables/shelves?${embedded}`)).json
    t.same(
      shelves.map(({ near }) => ids(near)),
      [0, 1].map((shelf) => expected.filter((id) => id % 2 === shelf).slice(0, 200)),
      'embedded',
    )
  })
}

t.test('an index that is made during a read does not end it', async (t) => {
  const near = dialects.PostgresDialect.selectFrom('late').select(['id', distance])
  const rows = keyset(near, { orderBy: ['dist', 'id'], pageSize: 500 })
  const { value: first } = await rows.next()
  await database.rows('create index on late using hnsw (e vector_l2_ops)')
  t.same(ids([first, ...(await collect(rows))]), await exactIds('late'))
})

for (const [dialect, db] of Object.entries(dialects)) {
  t.test(`exact indexes still serve orders by floats, on ${dialect}`, async (t) => {
    const visits = async () => Number(await database.value("select nextval('visits')"))
    const places = db
      .selectFrom('places')
      .select(['id', 'price', sql`at <-> point(0, 0)`.as('dist')])
      .where(sql`nextval('visits') > 0`)
    for (const column of ['dist', 'price']) {
      const before = await visits()
      const rows = await collect(keyset(places, { orderBy: [column, 'id'], limit: 3 }))
      t.same(ids(rows), [1, 2, 3])
      t.ok((await visits()) - before < ROWS / 10, `few rows are read for ${column}`)
    }
  })
}
