import t from 'tap'
import { createDb, expose, keyset } from '../../dist/src/index.js'
import { atEnd, checkedOut, createDatabase, roleName } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { drain } from '../support/http.js'
import { bearerOf, SECRET, startApp, startServer } from '../support/server.js'
import { collect, settled, waitFor } from '../support/wait.js'
import { watch } from '../support/watch.js'

const role = roleName()
const database = await createDatabase(`
  create table big as select n as id, repeat('x', 500) as padding from generate_series(1, 60000) n;
  alter table big add primary key (id);
  create table small as select n as id, n % 3 as kind from generate_series(1, 10) n;
  create view small_view as select * from small;
  create table long as select n as id, n % 10 as digit from generate_series(1, 200000) n;
  analyze long;
  create view gated as select small.* from small, pg_advisory_xact_lock_shared(1);
  create view failing as select id, padding, 1 / (id - 500) as n from big;
  create view halting as select id, padding,
    case when id = 500 then pg_advisory_xact_lock_shared(1)::text end as gate from big;
  create role ${role}; grant select on all tables in schema public to ${role}`)
const reports = scratchFolder({ 'kinds.sql': 'select kind, count(*) from small group by 1' })
const [ann, bob] = [await bearerOf({ role, sub: 'ann' }), await bearerOf({ role, sub: 'bob' })]
const open = await startServer(database, { reports })
const guarded = await startServer(database, { 'jwt-secret': SECRET })

/** Exports whose readers take nothing, until the test ends. */
async function stall(t, server, count, headers) {
  const responses = []
  while (responses.length < count)
    responses.push(await server.open('/tables/big', { ...headers, prefer: 'snapshot' }))
  t.teardown(() => responses.forEach((response) => response.destroy()))
  t.ok(responses.every(({ statusCode }) => statusCode === 200))
  return responses
}

async function closeGate() {
  const client = await database.pool.connect()
  await client.query('begin; select pg_advisory_xact_lock(1)')
  return () => client.query('commit').then(() => client.release())
}

const atGate = () =>
  database.value(`select count(*)::int from pg_stat_activity
    where datname = current_database() and wait_event = 'advisory'`)

/** Runs `check` while exports hold all five cursors. */
async function withoutCursors(t, check) {
  const responses = await stall(t, open, 5)
  await check(responses)
  for (const response of responses) response.destroy()
}

t.test('small results need no cursor', (t) =>
  withoutCursors(t, async () => {
    for (const [path, sql] of Object.entries({
      '/tables/small?id=eq.4': 'select * from small where id = 4',
      '/tables/small_view?order=id': 'select * from small order by id',
      '/tables/big?select=count()': 'select count(*) from big',
      '/tables/long?order=id.desc&limit=3': 'select * from long order by id desc limit 3',
      '/tables/big?id=lte.1800&order=padding,id': 'select * from big where id <= 1800 order by id',
      '/reports/kinds?order=kind': 'select kind, count(*) from small group by 1 order by 1',
    }))
      t.strictSame(await open.lines(path), await database.oracle(sql), path)
    const watched = await watch(t, open, '/tables/small?id=eq.4&_watch=1')
    await watched.shows('{"id":4,"kind":1}')
    watched.leave()
  }),
)

t.test('nor for a caller whose own cursors are taken', async (t) => {
  const responses = await stall(t, guarded, 4, ann)
  t.strictSame((await guarded.get('/tables/small?id=eq.4', ann)).json, [{ id: 4, kind: 1 }])
  t.match((await guarded.get('/tables/big?order=padding', ann)).json, {
    code: 'TOO_MANY_CURSORS',
    message: /this caller's 4 places/,
  })
  for (const response of responses) response.destroy()
})

t.test('nor in an application that allows no cursors', async (t) => {
  const db = createDb({ connectionString: database.url, limits: { cursors: 0 } })
  atEnd(() => db.destroy())
  const small = db.selectFrom('small').selectAll()
  const app = await startApp((app) => app.get('/small', () => expose(small, { key: ['id'] })))
  t.strictSame((await app.get('/small?select=count()')).json, [{ count: 10 }])
  t.equal((await collect(keyset(small, { orderBy: ['id'] }))).length, 10)
  const sorted = keyset(db.selectFrom('big').selectAll(), { orderBy: ['padding', 'id'] })
  await t.rejects(sorted.next(), { code: 'TOO_MANY_CURSORS' })
})

t.test('a larger result is refused before any row is sent, with a hint that fits', (t) =>
  withoutCursors(t, async () => {
    const [sorted, grouped] = await Promise.all([
      open.get('/tables/big?id=lte.9000&order=padding'),
      open.get('/tables/big?id=lte.9000&select=id,padding,count()'),
    ])
    t.match(sorted, { status: 429, json: { code: 'TOO_MANY_CURSORS', hint: /indexed key/ } })
    t.match(grouped, { status: 429, json: { code: 'TOO_MANY_CURSORS', hint: /1000000 bytes/ } })
    t.notMatch(grouped.json.hint, /index/)
  }),
)

t.test('an export that is sure to be large is refused before it sorts', (t) =>
  withoutCursors(t, async () => {
    // These rows are so short that they would have been gathered.
    const path = '/tables/long?select=digit&order=id.desc&_format=csv'
    t.equal((await open.get(path)).status, 429)
    t.equal((await open.get(`${path}&limit=199999`)).status, 200)
  }),
)

t.test('a failure among gathered rows is an ordinary error', (t) =>
  withoutCursors(t, async () => {
    t.match(await open.get('/tables/failing'), { status: 500, json: { message: /could not run/ } })
  }),
)

t.test('a read that gathers streams once a cursor is free, at the pace of its reader', (t) =>
  withoutCursors(t, async ([first]) => {
    const openGate = await closeGate()
    const opening = open.open('/tables/halting?select=id,padding,gate&_format=ndjson')
    await waitFor(atGate)
    first.destroy()
    await waitFor(() => checkedOut() === 5)
    await openGate()
    const response = await opening
    t.equal((await open.get('/tables/small', { prefer: 'snapshot' })).status, 429)
    const ids = (await drain(response)).lines.map((line) => JSON.parse(line).id)
    t.equal(ids.length, 60_000)
    t.equal(new Set(ids).size, 60_000)
  }),
)

t.test('forty slow aggregates are all answered, and leave room for keyed reads', async (t) => {
  const openGate = await closeGate()
  const limits = Array.from({ length: 40 }, (_, index) => index + 1)
  const answers = limits.map((id) => open.get(`/tables/gated?select=count()&id=lte.${id}`))
  await waitFor(async () => (await atGate()) >= 8)
  t.equal(await settled(atGate), 8)
  t.equal((await open.lines('/tables/big?limit=5000')).length, 5000)
  await openGate()
  t.strictSame(
    (await Promise.all(answers)).map(({ json }) => json),
    limits.map((id) => [{ count: Math.min(id, 10) }]),
  )
})

t.test(
  "one caller's slow aggregates leave room for another's, and for its own pages",
  async (t) => {
    const openGate = await closeGate()
    const answers = Array.from({ length: 12 }, (_, id) =>
      guarded.get(`/tables/gated?select=count()&id=lte.${id}`, ann),
    )
    await waitFor(async () => (await atGate()) >= 6)
    t.strictSame((await guarded.get('/tables/small?select=count()', bob)).json, [{ count: 10 }])
    t.equal((await guarded.get('/tables/big?limit=1', ann)).status, 200)
    await openGate()
    t.ok((await Promise.all(answers)).every(({ status }) => status === 200))
  },
)
