import { CamelCasePlugin, Kysely, PostgresDialect, sql } from 'kysely'
import pg from 'pg'
import t from 'tap'
import { asRole, createDb, expose, keyset, RowstreamDialect } from '../../dist/src/index.js'
import { atEnd, createDatabase, roleName } from '../support/database.js'
import { startApp } from '../support/server.js'

const role = roleName()
const database = await createDatabase(`
  create table sales (id int primary key, at timestamptz not null, details jsonb);
  insert into sales select id, timestamptz '2024-10-26Z' + id * interval '20 minutes', '{}' from generate_series(1, 200) as id;
  create role ${role};
  grant select on sales to ${role}`)
const newPool = () => new pg.Pool({ connectionString: database.url })
const own = createDb({ connectionString: database.url })
const adopted = new Kysely({ dialect: new RowstreamDialect({ pool: newPool() }) })
const foreign = new Kysely({ dialect: new PostgresDialect({ pool: newPool() }) })
for (const db of [own, adopted, foreign]) atEnd(() => db.destroy())

const salesOf = (db) =>
  db.selectFrom('sales').select(['id', 'at', 'details', sql`at::date`.as('day')])
const paged = (db) => keyset(salesOf(db), { orderBy: ['id'] })
const DATED = { type: 'object', properties: { at: { type: 'string', format: 'date-time' } } }
const OWN_ZONE = { querystring: { type: 'object', properties: { _tz: { type: 'string' } } } }

/** What the routes read from. */
let current = own
const app = await startApp((app) => {
  app.get('/exposed', () => expose(salesOf(current), { key: ['id'] }))
  app.get('/ignoring', () => expose(salesOf(own), { key: ['id'], ignore: ['_tz'] }))
  app.get('/paged', () => paged(current))
  app.get('/dated', { stream: { item: DATED } }, () => paged(own))
  app.get('/envelope', { stream: true }, () => ({ sales: paged(own) }))
  app.get('/mixed', { stream: true }, () => ({ sales: paged(own), more: iterated() }))
  app.get('/iterated', iterated)
  app.get('/own', { schema: OWN_ZONE }, async function* ({ query }) {
    yield query._tz
  })
})
async function* iterated() {
  for await (const sale of paged(own)) yield sale
}

const BERLIN = '_tz=Europe/Berlin'
const PREFER = { prefer: 'timezone=Europe/Berlin' }
const [, { rows }] = await database.pool.query(`
  set local timezone = 'Europe/Berlin';
  select to_json(q.*)::text as json from (select *, at::date as day from sales order by id) as q`)
const ALL = rows.map(({ json }) => json)
const ONE_DAY = ALL.filter((json) => json.includes('"day":"2024-10-27"'))

async function assertInBerlin(t, db) {
  current = db
  t.strictSame(await app.lines(`/paged?${BERLIN}`), ALL)
  t.strictSame(await app.lines('/exposed?at=gte.2024-10-27&at=lt.2024-10-28', PREFER), ONE_DAY)
  // No index serves this order.
  t.strictSame(await app.lines(`/exposed?order=day&${BERLIN}`), ALL)
}

t.test('expose() and keyset() are in the zone, on a pool and past plugins', async (t) => {
  t.equal(ONE_DAY.length, 75)
  const camel = own.withPlugin(new CamelCasePlugin())
  for (const db of [own, adopted, asRole(own, { role }), camel]) await assertInBerlin(t, db)
})

t.test("a user's transaction or connection keeps its own zone", async (t) => {
  const zoneOf = async (db) => (await sql`show timezone`.execute(db)).rows[0].TimeZone
  for (const db of [own, adopted]) {
    await db.transaction().execute(async (transaction) => {
      await sql`set local timezone = 'Asia/Tokyo'`.execute(transaction)
      await assertInBerlin(t, transaction)
      t.equal((await app.get('/exposed?_tz=Mars/Olympus')).status, 400)
      t.equal(await zoneOf(transaction), 'Asia/Tokyo')
    })
    await db.connection().execute(async (connection) => {
      await assertInBerlin(t, connection)
      t.equal(await zoneOf(connection), 'Asia/Kathmandu')
    })
  }
})

t.test('a schema and an envelope keep the zone', async (t) => {
  const sales = ALL.map((json) => JSON.parse(json))
  t.strictSame(
    (await app.get(`/dated?${BERLIN}`)).json,
    sales.map(({ at }) => ({ at })),
  )
  t.strictSame((await app.get(`/envelope?${BERLIN}`)).json, { sales })
})

t.test('a route that cannot be in the zone refuses _tz, and does not confirm Prefer', async (t) => {
  current = foreign
  for (const path of ['/exposed', '/paged', '/iterated', '/mixed']) {
    const { status, json } = await app.get(`${path}?${BERLIN}`)
    t.match({ status, json }, { status: 400, json: { code: 'NOT_SUPPORTED' } }, path)
    const passedOver = await app.get(path, PREFER)
    t.equal(passedOver.text, (await app.get(path)).text)
    t.equal(passedOver.headers['preference-applied'], undefined)
  }
})

t.test('a route may have a parameter _tz of its own', async (t) => {
  t.strictSame((await app.get('/own?_tz=mine')).json, ['mine'])
  t.strictSame(await app.lines('/ignoring?_tz=mine'), await app.lines('/ignoring'))
})
