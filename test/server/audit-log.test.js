import t from 'tap'
import { query, request } from '../support/http.js'
import {
  as,
  configFile,
  createPartnersDatabase,
  keyOf,
  makeLink,
  partner,
} from '../support/partners.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'

const database = await createPartnersDatabase(`
  create table notes (id int primary key, doc jsonb);
  create function count_notes() returns int8 language sql as 'select count(*) from notes';
  create view guarded as select count_notes();
  grant select on guarded to ${partner}`)
const config = configFile(['"plain-key"', keyOf('acme')])
const start = (flags) =>
  startServer(database, { config, 'jwt-secret': SECRET, 'allow-import': true, ...flags })
const server = await start()

/** The log's line about an answer. */
async function lineOf(answer, from = server) {
  const { headers } = await answer
  return waitFor(() => from.logs.find(({ reqId }) => reqId === headers['x-request-id']))
}

t.test("a stream's line says who took how much of what, and from where", async (t) => {
  t.match(await lineOf(server.get('/tables/sales.csv?select=id&id=lte.100', as('acme'))), {
    msg: 'stream ended',
    credential: 'key',
    caller: 'acme',
    role: partner,
    address: '127.0.0.1',
    path: '/tables/sales.csv',
    query: 'select=id&id=lte.?',
    stream: { rows: 50, outcome: 'complete' },
  })
  const ann = await bearerOf({ role: partner, sub: 'ann' })
  t.match(await lineOf(server.get('/tables/me', ann)), {
    credential: 'token',
    caller: 'ann',
    role: partner,
  })
  t.match(await lineOf(server.get('/tables/me', as('plain'))), {
    credential: 'key',
    caller: undefined,
  })
})

t.test('a query is logged without its values, however it is written', async (t) => {
  for (const [search, logged] of [
    ['order=id.desc&limit=7&_after=["hunter2"]', 'order=id.desc&limit=?&_after=?'],
    ['doc->>a=not.in.(hunter2,b)&doc=fts(simple).hunter2', 'doc->>a=not.in.?&doc=fts(simple).?'],
    ['since=hunter2.x&hunter2', 'since=?&?'],
    [
      query({
        'a.or': '(b.eq."x,hunter2.eq.y",not.and(c->0.not.in.(hunter2,z),d.cs.{x,hunter2.eq.y}))',
      }).slice(1),
      'a.or=(b.eq.?,not.and(c->0.not.in.?,d.cs.?))',
    ],
    ['or=(id.eq.1,hunter2)&_having=(n.gt.hunter2)', 'or=?&_having=(n.gt.?)'],
    ['select=id%26_link%3Dhunter2&_link%3Dhunter2=1', 'select=id?&_link?=?'],
    ['id=eq.hunter2%ff', '?'],
  ])
    t.equal((await lineOf(server.get(`/tables/notes?${search}`, as('nobody')))).query, logged)
})

t.test('only a trusted proxy is believed about an address', async (t) => {
  const forwarded = { 'x-forwarded-for': '192.0.2.1, 192.0.2.2' }
  const trusting = await start({ 'trust-proxy': '127.0.0.0/8' })
  t.equal((await lineOf(server.get('/tables', forwarded))).address, '127.0.0.1')
  t.equal((await lineOf(trusting.get('/tables', forwarded), trusting)).address, '192.0.2.2')
  await t.rejects(start({ 'trust-proxy': '10.0.0.0/33' }), /--trust-proxy must be an IP address/)
  const open = await startServer(database, { 'trust-proxy': '127.0.0.1' })
  const rebound = await open.get('/tables', {
    host: 'evil.example',
    'x-forwarded-host': 'localhost',
  })
  t.equal(rebound.json.code, 'FOREIGN_HOST')
})

t.test('refusals are logged, with what the database denied', async (t) => {
  t.match(await lineOf(server.get('/tables/sales', as('hunter2'))), {
    msg: 'request refused',
    code: 'UNAUTHORIZED',
    address: '127.0.0.1',
  })
  t.match(await lineOf(server.get('/tables/guarded', as('acme'))), {
    code: 'FORBIDDEN',
    caller: 'acme',
    reason: 'permission denied for table notes',
  })
})

t.test('links, snapshots and imports are logged, and no secret is', async (t) => {
  const url = await makeLink(server, '/tables/me?role=neq.hunter2', as('acme'))
  const made = server.logs.find(({ msg }) => msg === 'link made')
  t.match(made, {
    caller: 'acme',
    link: /^\w{12}$/,
    target: { path: '/tables/me', query: 'role=neq.?' },
  })
  t.match(await lineOf(server.get(url)), { caller: 'acme', link: made.link })

  const snapshot = await request(`${server.origin}/snapshots`, {
    method: 'POST',
    headers: as('acme'),
  })
  const { id, expiresAt } = snapshot.json
  t.match(await lineOf(snapshot), { msg: 'snapshot made', caller: 'acme', expiresAt })
  for (const headers of [{}, as('acme')])
    await request(`${server.origin}/snapshots/${id}`, { method: 'DELETE', headers })

  const imported = server.post('/tables/notes', 'text/csv', 'id\n1\n', as('plain'))
  t.match(await lineOf(imported), { msg: 'rows imported', rows: { inserted: 1 } })
  const log = JSON.stringify(server.logs)
  for (const secret of ['hunter2', 'acme-key', 'plain-key', id, url.slice(-40)])
    t.notOk(log.includes(secret), secret)
})

t.test('a statement that waits can be traced to its request', async (t) => {
  const locker = await database.pool.connect()
  await locker.query('begin; lock table sales')
  const answer = server.get('/tables/sales?limit=1', as('acme'))
  const name = await waitFor(() =>
    database.value(
      "select application_name from pg_stat_activity where datname = current_database() and wait_event = 'relation'",
    ),
  ).finally(() => locker.query('commit').then(() => locker.release()))
  t.equal(name, `rowstream ${(await lineOf(answer)).reqId}`)
})
