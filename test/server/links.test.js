import { readFileSync } from 'node:fs'
import t from 'tap'
import { buildApp } from '../../dist/src/server/app.js'
import { demoReports } from '../../dist/src/cli/demo-reports.js'
import { createClient } from '../../dist/src/client/index.js'
import { loadConfig } from '../../dist/src/server/config/config.js'
import { createDb } from '../../dist/src/index.js'
import { fakeClock } from '../support/clock.js'
import { atEnd, createDatabase, roleName } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { callers, drain, follow, request } from '../support/http.js'
import { cli, curl } from '../support/process.js'
import { startProxy } from '../support/proxy.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'
import { collect, waitFor } from '../support/wait.js'

const tenant = roleName()
const database = await createDatabase(`
  create role ${tenant};
  create table notes as select n as id, (array['alice', 'bob'])[1 + n % 2] as owner,
    nullif(n % 5, 0) as rank, repeat('x', 100) as body from generate_series(1, 3000) n;
  alter table notes add primary key (id), enable row level security;
  create policy own on notes using (owner = current_setting('request.jwt.claims')::json ->> 'sub');
  create table days as select 1 as id, timestamptz '2024-03-01 23:30Z' as at, 5 as _link;
  create table "days.json" as select 'dotted' as name;
  create table payroll (id int);
  create table orders as select n::int8 as id, 'paid' as status, n::numeric as total,
    timestamptz '2024-03-01Z' + n * interval '1 day' as created_at from generate_series(1, 9) n;
  create view sleepy as select repeat('x', 70000), pg_sleep(case when n = 3 then 60 else 0 end)::text
    from generate_series(1, 3) n;
  grant select on notes, days, "days.json", orders, sleepy to ${tenant};
  create schema extra; create table extra.notes as select 'extra' as place`)
const reports = scratchFolder({
  'me.sql': 'select current_user::text as role',
  'tied.sql': '-- key: n\nselect unnest(array[1, 2, 2, 3]) as n',
})
const LINK_SECRET = 'another secret of thirty-two or more characters'
const FLAGS = {
  'link-secret': LINK_SECRET,
  'jwt-secret': SECRET,
  'api-key': ['key'],
  'allow-import': true,
  'log-level': 'debug',
  schema: ['public', 'extra'],
  reports,
}
const server = await startServer(database, FLAGS)
const KEY = { 'x-api-key': 'key' }
const ALICE = await bearerOf({ role: tenant, sub: 'alice' })

const ask = (body, headers = ALICE, { post } = server) =>
  post('/links', 'application/json', JSON.stringify(body), headers)
async function linkTo(url, headers, maker) {
  const response = await ask({ url }, headers, maker)
  if (response.status !== 201) throw new Error(response.text)
  return response.json.url
}
const sealOf = (link) => new URL(link, server.origin).searchParams.get('_link')
const rowsOf = async (sql) => (await database.oracle(sql)).map((json) => JSON.parse(json))
const secondsLeft = ({ json }) => (Date.parse(json.expiresAt) - Date.now()) / 1000

t.test("a link gives its maker's rows with no header, on any instance", async (t) => {
  const link = await linkTo('/tables/notes')
  const expected = await rowsOf("select * from notes where owner = 'alice' order by id")
  const second = await startServer(database, FLAGS)
  t.equal((await second.get('/tables/notes')).status, 401)
  t.strictSame((await server.get(link)).json, expected)
  t.strictSame((await second.get(link)).json, expected)
  for (const headers of [KEY, await bearerOf({ role: tenant, sub: 'bob' }), { 'x-api-key': 'no' }])
    t.strictSame((await server.get(link, headers)).json, expected, 'credentials change nothing')

  const rekeyed = await startServer(database, { ...FLAGS, 'link-secret': `${LINK_SECRET}!` })
  t.equal((await rekeyed.get(link)).json.code, 'UNAUTHORIZED')
})

t.test('curl takes a link as it is, whatever its query holds', async (t) => {
  const link = await linkTo('/tables/notes.csv?select=id&id=in.(2,3,4)&body=neq.[é] {x}')
  t.match(await curl(server.origin + link), { code: 0, stdout: /^id\s+2\s+4\s+$/ })
})

t.test('links work with keys, default roles and no credentials', async (t) => {
  const open = { 'link-secret': LINK_SECRET, reports }
  const [{ role: owner }] = await rowsOf('select current_user::text as role')
  const byDefault = { ...FLAGS, 'jwt-default-role': tenant, 'max-streams-per-caller': 1 }
  for (const [flags, headers, role] of [
    [FLAGS, KEY, owner],
    [byDefault, await bearerOf({}), tenant],
    [open, {}, owner],
    [{ ...open, public: true }, {}, owner],
  ]) {
    const maker = await startServer(database, flags)
    t.strictSame((await maker.get(await linkTo('/reports/me', headers, maker))).json, [{ role }])
  }
  const anonymous = await linkTo('/reports/me', {}, await startServer(database, open))
  t.equal((await server.get(anonymous)).status, 401, 'not once the server has credentials')
})

t.test('the table, filter, select, schema and method cannot be changed', async (t) => {
  const link = await linkTo('/tables/notes?select=id&id=lt.5', KEY)
  t.equal((await server.get(link)).json.length, 4)
  for (const changed of [
    link.replace('/notes', '/payroll'),
    link.replace('/notes', '/payroll.csv'),
    link.replace('/tables', '/reports'),
    link.replace('/tables', '/live'),
    link.replace('/notes', '/notes/parts'),
    link.replace('/tables/notes', '/tables'),
    link.replace('/tables/notes', '/metrics'),
    link.replace('/tables/notes', '/openapi.json'),
    link.replace('lt.5', 'lt.6'),
    link.replace('&id=lt.5', ''),
    link.replace('select=id', 'select=*'),
    link.replace('select=id&', ''),
    ...['or=(id.gt.0)', 'order=body', 'limit=1', '_tz=UTC', '_snapshot=x', '_link=x'].map(
      (pair) => `${link}&${pair}`,
    ),
  ]) {
    t.equal((await server.get(changed)).json.code, 'FORBIDDEN', changed.replace(sealOf(link), ''))
  }
  for (const header of ['accept-profile', 'content-profile'])
    t.equal((await server.get(link, { [header]: 'extra' })).status, 403, header)
  t.equal((await server.post(link, 'application/json', '[{"id":0}]')).status, 403)
  for (const method of ['DELETE', 'PUT', 'PATCH'])
    t.equal((await request(server.origin + link, { method })).status, 403, method)
  t.equal((await request(server.origin + link, { method: 'HEAD' })).status, 200)
  t.equal((await server.get(link.slice(0, -4))).json.code, 'UNAUTHORIZED')
})

t.test('a link cannot make links', async (t) => {
  const seal = sealOf(await linkTo('/tables/notes'))
  const body = { url: '/tables/notes' }
  const path = `/links?_link=${seal}`
  t.equal((await server.post(path, 'application/json', JSON.stringify(body))).status, 403)
  const sharing = await startServer(database, { ...FLAGS, 'jwt-secret': LINK_SECRET })
  t.equal((await ask(body, { authorization: `Bearer ${seal}` }, sharing)).status, 401)
})

t.test('the format can be changed, and never leads to another table', async (t) => {
  const link = await linkTo('/tables/days.csv?select=id')
  t.match((await server.get(link)).text, /^id\s+1/)
  t.strictSame((await server.get(link.replace('.csv', '.json'))).json, [{ id: 1 }])
  t.strictSame((await server.get(`${link}&_format=json`)).json, [{ id: 1 }])
  const saved = await server.get(`${link}&_download=a&_csv=raw`)
  t.equal(saved.headers['content-disposition'], 'attachment; filename="a.csv"')

  const dotted = await linkTo('/tables/days.json')
  t.strictSame((await server.get(dotted)).json, [{ name: 'dotted' }])
  t.equal((await server.get(dotted.replace('.json', ''))).status, 403)
})

t.test('a link shares no plan and no watch with a table that has its URL', async (t) => {
  for (const query of ['_format=json', '_format=ndjson&_watch=3600']) {
    const link = await linkTo(`/tables/days?${query}`, KEY)
    const other = follow(await server.open(`/tables/days.json?${query}`, KEY))
    await waitFor(() => other.text.includes('dotted'))
    const own = follow(await server.open(link.replace('days', 'days.json')))
    t.match(await waitFor(() => own.text), '"id":1', query)
    other.leave()
    own.leave()
  }
})

t.test('rows that tie at the edge of a window do not widen it', async (t) => {
  const resumed = async (window) => {
    const link = await linkTo(`/reports/tied?${window}`, KEY)
    return (await server.get(`${link.replace(`${window}&`, '')}&_after=[0]`)).json
  }
  t.strictSame(await resumed('offset=1&limit=2'), [{ n: 2 }, { n: 2 }])
  for (const window of ['limit=2', 'offset=2']) {
    t.match(await resumed(window), { code: 'NOT_RESUMABLE' }, window)
  }
})

t.test("a link keeps its maker's schema and time zone, and not its holder's", async (t) => {
  const extra = await linkTo('/tables/notes', { ...KEY, 'accept-profile': 'extra' })
  t.strictSame((await server.get(extra)).json, [{ place: 'extra' }])

  const url = '/tables/days?select=id&at=gte.2024-03-02'
  const tokyo = { prefer: 'timezone=Asia/Tokyo' }
  t.strictSame((await server.get(await linkTo(url, { ...KEY, ...tokyo }))).json, [{ id: 1 }])
  t.strictSame((await server.get(await linkTo(url), tokyo)).json, [])
})

t.test('no position, range or count reaches past the limit and offset', async (t) => {
  const link = await linkTo('/tables/notes?select=id&limit=3&offset=10', KEY)
  const ids = async (url, headers) => (await server.get(url, headers)).json.map(({ id }) => id)
  const bare = link.replace('&limit=3&offset=10', '')
  t.strictSame(await ids(link), [11, 12, 13])
  t.equal((await server.get(bare)).status, 403)
  t.equal((await server.get(link.replace('limit=3', 'limit=4'))).status, 403)
  t.strictSame(await ids(`${bare}&_after=[0]`), [11, 12, 13])
  t.strictSame(await ids(`${bare}&_after=[11]&limit=100`), [12, 13])
  t.strictSame(await ids(`${link}&_after=[13]`), [])
  t.strictSame(await ids(link, { 'last-event-id': '[12]@0' }), [13])
  t.strictSame(await ids(bare, { 'last-event-id': 'end' }), [11, 12, 13])
  t.strictSame(await ids(link, { range: '0-99' }), [11, 12, 13])
  t.notOk((await server.get(link, { prefer: 'count=exact' })).headers['content-range'])

  const unlimited = await server.get(await linkTo('/tables/notes'), { prefer: 'count=exact' })
  t.equal(unlimited.headers['content-range'], '0-1499/1500')

  const groups = await linkTo('/tables/notes?select=rank,count()&order=rank&limit=2', KEY)
  t.strictSame((await server.get(`${groups}&_after=[1]`)).json, [{ rank: 2, count: 600 }])

  const keyless = (await linkTo('/tables/orders?limit=1')).replace('limit=1', 'limit=9')
  t.equal((await server.get(keyless, { 'last-event-id': 'end' })).json.code, 'NOT_RESUMABLE')
  const unselected = await linkTo('/tables/notes?select=owner&order=rank')
  t.equal((await server.get(`${unselected}&_after=[2,0]`)).json.code, 'NOT_RESUMABLE')
})

t.test('the client and the export resume through a link', async (t) => {
  const proxy = await startProxy(server.origin, () => ({ pass: (_, offset) => 40_000 - offset }))
  const client = createClient({ baseUrl: proxy.url, retry: { minDelayMs: 1, maxDelayMs: 5 } })
  const headers = { 'accept-encoding': 'identity' }
  const own = "select * from notes where owner = 'alice'"
  for (const [query, sql] of [
    ['', `${own} order by id`],
    ['?order=rank.desc&limit=900&offset=70', `${own} order by rank desc, id limit 900 offset 70`],
  ]) {
    const link = await linkTo(`/tables/notes${query}`)
    for (const format of ['ndjson', 'sse']) {
      proxy.faults = 0
      const rows = await collect(client.rows(link, { format, headers }))
      t.ok(proxy.faults > 1, 'connections were cut')
      t.strictSame(rows, await rowsOf(sql), `${query} as ${format}`)
    }
  }

  proxy.faults = 0
  const file = `${scratchFolder({})}/notes.json`
  const link = await linkTo('/tables/notes.csv?limit=700')
  t.match(await cli(['export', proxy.url + link, '-o', file]), { code: 0 })
  t.ok(proxy.faults > 1, 'connections were cut')
  t.strictSame(JSON.parse(readFileSync(file)), await rowsOf(`${own} order by id limit 700`))
})

t.test('a link leads to a coded report, and holds its parameters', async (t) => {
  const db = createDb({ connectionString: database.url })
  const config = loadConfig({ db: database.url, ...FLAGS, 'log-level': 'silent' }, {})
  const app = await buildApp(config, { handlers: demoReports(db) })
  atEnd(() => app.close().then(() => db.destroy()))
  const demo = callers(await app.listen({ host: '127.0.0.1', port: 0 }))
  const link = await linkTo('/reports/daily-revenue.csv?since=2024-03-09&limit=1', ALICE, demo)
  t.match((await demo.get(link)).text, /^day,orders,revenue\s+2024-03-09,1,8\s+$/)
  t.equal((await demo.get(link.replace('03-09', '03-01'))).status, 403)
  t.equal((await demo.get(link.replace('daily-revenue', 'running-total'))).status, 403)
  t.equal((await demo.get(`${link}&_after=["2024-03-09"]`)).json.code, 'NOT_RESUMABLE')
})

t.test('a link of a snapshot gives that moment, until the snapshot ends', async (t) => {
  const { id } = (await server.post('/snapshots', 'application/json', '{}', KEY)).json
  const link = await linkTo(`/tables/payroll?_snapshot=${id}`, KEY)
  const current = await linkTo('/tables/payroll', KEY)
  await server.post('/tables/payroll', 'application/json', '[{"id":1}]', KEY)
  t.strictSame((await server.get(current)).json, [{ id: 1 }])
  t.strictSame((await server.get(link)).json, [])
  t.equal((await server.get(`${current}&_snapshot=${id}`)).status, 403)
  t.equal((await server.get(link.replace(/_snapshot=[^&]*/, ''))).status, 403)

  const end = (query, headers) =>
    request(`${server.origin}/snapshots/${id}${query}`, { method: 'DELETE', headers })
  t.equal((await end(`?_link=${sealOf(link)}`)).status, 403)
  t.equal((await end('', KEY)).status, 204)
  t.equal((await server.get(link)).json.code, 'SNAPSHOT_GONE')
})

t.test('a link expires, and so does a download through it', async (t) => {
  const clock = fakeClock(t)
  const { url, expiresAt } = (await ask({ url: '/tables/sleepy', expiresIn: 30 })).json
  const download = drain(await server.open(url))
  await clock.advance(Date.parse(expiresAt) - Date.now() + 5)
  t.match(await download, { status: 200, complete: false, text: 'LINK_EXPIRED' })
  t.match((await server.get(url)).json, { statusCode: 401, code: 'LINK_EXPIRED' })
})

t.test("a link lasts no longer than the maximum, nor than its maker's credentials", async (t) => {
  const year = { url: '/reports/me', expiresIn: 365 * 86_400 }
  const exp = Math.floor(Date.now() / 1000) + 600
  const brief = await bearerOf({ role: tenant, exp })
  t.equal(Math.round(secondsLeft(await ask(year)) / 3600), 7 * 24)
  t.equal(Date.parse((await ask(year, brief)).json.expiresAt), exp * 1000)

  const byKey = await linkTo('/reports/me', KEY)
  const rotated = { ...FLAGS, 'api-key': ['new'] }
  t.equal((await (await startServer(database, rotated)).get(byKey)).json.code, 'LINK_EXPIRED')
  const lenient = await startServer(database, { ...rotated, 'links-outlive-tokens': true })
  t.equal((await lenient.get(byKey)).status, 200)
  t.equal(Math.round(secondsLeft(await ask(year, brief, lenient)) / 3600), 7 * 24)

  const lowered = await startServer(database, { ...FLAGS, 'link-max-seconds': 1 })
  await fakeClock(t).advance(1000)
  t.equal((await lowered.get(byKey)).json.code, 'LINK_EXPIRED')
})

t.test('a bad request is refused when the link is made', async (t) => {
  for (const [url, code] of [
    ['/tables/absent.csv', 'UNKNOWN_TABLE'],
    ['/reports/absent', 'UNKNOWN_REPORT'],
    ['/tables/payroll', 'FORBIDDEN'],
    ['/tables/notes?select=absent', 'UNKNOWN_COLUMN'],
    ['/tables/notes?id=eq.x', 'BAD_VALUE'],
    ['/tables/notes?_format=x', 'UNKNOWN_FORMAT'],
    ['/tables/notes?limit=x', 'BAD_QUERY'],
    ['/tables/notes?_after=[1]', 'BAD_QUERY'],
    ['/tables/notes?body=eq.a#b', 'BAD_QUERY'],
    ['/tables/notes?body=eq.\ud800', 'BAD_QUERY'],
    [`/tables/notes?body=eq.${'x'.repeat(70_000)}`, 'BAD_QUERY'],
    ['/tables/%ff', 'BAD_QUERY'],
    ['/tables/notes/parts', 'BAD_QUERY'],
    ['/live/notes', 'BAD_QUERY'],
    [`${server.origin}/tables/notes`, 'BAD_QUERY'],
    [await linkTo('/tables/notes'), 'BAD_QUERY'],
  ]) {
    t.equal((await ask({ url })).json.code, code, url.slice(0, 40))
  }
  const url = '/tables/notes'
  const lives = [0, -1, 1.5, '60', null].map((expiresIn) => ({ url, expiresIn }))
  for (const body of [null, url, [], {}, { url, role: 'x' }, ...lives])
    t.equal((await ask(body)).json.code, 'BAD_QUERY', JSON.stringify(body))
  t.equal((await ask({ url }, {})).status, 401)
})

t.test('a link shows no claims, and reaches no log, metric, error or cache', async (t) => {
  const link = await linkTo('/tables/notes?id=lt.5')
  const seal = sealOf(link)
  const decoded = seal.split('.').map((part) => Buffer.from(part, 'base64url').toString('latin1'))
  t.notMatch(decoded.join(), new RegExp(`alice|${tenant}`))

  const responses = []
  for (const url of [
    link,
    `${link}&_format=x`,
    `${link}%ff`,
    `${link}&_link=${seal}`,
    link.replace('?', '%3F'),
    link.replace('?', '&'),
    link.replace('notes', '%ff'),
    `/nowhere/${encodeURIComponent(link)}`,
  ]) {
    responses.push(await server.get(url), await server.get(url, KEY))
  }
  const metrics = await server.get('/metrics', KEY)
  const told = [...responses, metrics].map(({ text, headers }) => [text, headers])
  t.match(JSON.stringify(server.logs), '/tables/notes')
  t.notMatch(JSON.stringify([told, server.logs]), seal.slice(0, 12))
  t.match(responses[0].headers, {
    'cache-control': 'private, no-store',
    'referrer-policy': 'no-referrer',
  })
})

t.test('a column named _link can still be filtered', async (t) => {
  t.strictSame((await server.get('/tables/days?select=id&_link=eq.5', KEY)).json, [{ id: 1 }])
  t.strictSame((await server.get(await linkTo('/tables/days?_link=eq.6'))).json, [])
})

t.test('a server says whether it makes links', async (t) => {
  const without = await startServer(database)
  t.strictSame((await server.get('/links', KEY)).json, { maxExpiresIn: 604_800 })
  t.ok((await server.get('/openapi.json', KEY)).json.paths['/links'].post)
  t.equal((await without.get('/links')).status, 404)
  t.notOk((await without.get('/openapi.json')).json.paths['/links'])
  t.match((await ask({ url: '/tables/notes' }, {}, without)).json, { hint: '--link-secret' })
  t.throws(() => loadConfig({ 'link-secret': 'short' }, {}), /at least 32 characters long\.$/)
  t.throws(() => loadConfig({ 'links-outlive-tokens': true }, {}), /needs --link-secret/)
})
