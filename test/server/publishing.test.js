import { readFileSync } from 'node:fs'
import t from 'tap'
import { createDatabase, roleName } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { request } from '../support/http.js'
import { cli, serve } from '../support/process.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'
import { watch } from '../support/watch.js'

const [partner, finance] = [roleName(), roleName()]
const database = await createDatabase(
  `create table notes as select 1 as id; create role ${partner}; create role ${finance}`,
)

t.test("docker-compose.yml passes the shell's API key on", async (t) => {
  const [, service] = readFileSync('docker-compose.yml', 'utf8').split(/^ {2}rowstream:$/m)
  for (const [shell, status] of [
    [{}, 200],
    [{ ROWSTREAM_API_KEY: 'key' }, 401],
  ]) {
    const variables = [...service.matchAll(/^ +(ROWSTREAM_(?!REPORTS)\w+): '?(.*?)'?$/gm)]
    const interpolate = (text) =>
      text.replace(/\$\{(\w+):-(.*?)\}/g, (_, name, fallback) => shell[name] ?? fallback)
    const env = Object.fromEntries(variables.map(([, name, text]) => [name, interpolate(text)]))
    const server = await serve(['--db', database.url], { env })
    t.equal((await server.get('/tables/notes')).status, status)
    t.equal((await server.get('/tables/notes', { 'x-api-key': 'key' })).status, 200)
    await server.stop()
  }
})

const snapshot = (server, headers) =>
  request(`${server.origin}/snapshots`, { method: 'POST', headers })
const statusOf = async (answer) => (await answer).status

t.test('a page of another origin cannot write', async (t) => {
  const server = await startServer(database, {
    cors: 'https://app.example',
    'allow-import': true,
    'max-snapshots': 9,
  })
  for (const headers of [
    { origin: 'https://evil.example' },
    { origin: 'null' },
    { origin: 'http://127.0.0.1:1' },
    { origin: 'http://localhost:1', host: 'localhost', 'sec-fetch-site': 'same-site' },
  ]) {
    t.match((await snapshot(server, headers)).json, { statusCode: 403, code: 'FOREIGN_ORIGIN' })
    t.equal(await statusOf(server.post('/tables/notes', 'text/csv', 'id\n2\n', headers)), 403)
    t.strictSame((await server.get('/tables/notes', headers)).json, [{ id: 1 }])
  }
  for (const headers of [
    {},
    { origin: server.origin },
    { origin: 'https://app.example', 'sec-fetch-site': 'cross-site' },
    { origin: 'https://proxy.example', 'sec-fetch-site': 'same-origin' },
    { origin: 'http://proxy.example:81', 'x-forwarded-host': 'proxy.example:81' },
  ])
    t.equal(await statusOf(snapshot(server, headers)), 201, JSON.stringify(headers))
  await server.app.close()
})

const GUARDED = { 'jwt-secret': SECRET, 'api-key': 'key' }
const KEY = { 'x-api-key': 'key' }

t.test('partners together leave a snapshot for a plain API key', async (t) => {
  const server = await startServer(database, GUARDED)
  const statuses = []
  for (const sub of ['ann', 'ann', 'bob', 'bob'])
    statuses.push(await statusOf(snapshot(server, await bearerOf({ role: partner, sub }))))
  t.strictSame(statuses, [201, 201, 201, 429])
  t.equal(await statusOf(snapshot(server, KEY)), 201)
  t.equal(await statusOf(snapshot(server, KEY)), 429)
  await server.app.close()
})

t.test('snapshots can be kept for some roles, or turned off', async (t) => {
  const callers = [await bearerOf({ role: partner }), await bearerOf({ role: finance }), KEY]
  for (const [flags, statuses] of [
    [{ 'snapshot-role': finance }, [403, 201, 201]],
    [{ 'max-snapshots': 0 }, [403, 403, 403]],
  ]) {
    const server = await startServer(database, { ...GUARDED, ...flags })
    for (const [index, headers] of callers.entries()) {
      t.equal(await statusOf(snapshot(server, headers)), statuses[index])
      const { paths } = (await server.get('/openapi.json', headers)).json
      t.equal('/snapshots' in paths, statuses[index] === 201)
    }
    await server.app.close()
  }
})

t.test("after a REVOKE, a new subscriber does not get a watch's old rows", async (t) => {
  const server = await startServer(database, GUARDED)
  const headers = await bearerOf({ role: partner })
  for (const path of ['/tables/notes?_watch=600', '/tables/notes?select=id:count()&_watch=600']) {
    await database.rows(`grant select on notes to ${partner}`)
    await (await watch(t, server, path, headers)).shows('{"id":1}')
    await (await watch(t, server, path, headers)).shows('{"id":1}')
    await database.rows(`revoke select on notes from ${partner}`)
    t.equal(await statusOf(server.get(`${path}&_poll=true`, headers)), 403)
  }
})

t.test('a report sends the tracking column only if it names it', async (t) => {
  await database.rows('create table visits (id int primary key); insert into visits values (1)')
  await cli(['track', 'visits', '--db', database.url, '--apply'])
  const reports = scratchFolder({
    'all.sql': 'select * from visits',
    'stamps.sql': 'select _rowstream_xid from visits',
  })
  const server = await startServer(database, { reports })
  t.strictSame((await server.get('/reports/all')).json, [{ id: 1 }])
  t.strictSame(Object.keys((await server.get('/reports/stamps')).json[0]), ['_rowstream_xid'])
  t.strictSame(
    (await server.get('/reports')).json.map(({ columns }) => columns.map(({ name }) => name)),
    [['id'], ['_rowstream_xid']],
  )
})

t.test('a report for some roles does not exist for the others', async (t) => {
  const reports = scratchFolder({
    'margins.sql': `-- Margins.\n-- roles: ${finance}, nobody\nselect 1 as margin`,
    'open.sql': 'select 1 as one',
  })
  const server = await startServer(database, { ...GUARDED, reports, 'link-secret': SECRET })
  t.match(server.logs[0].msg, /margins.sql is for the role "nobody" at line 2, and there is none/)
  for (const [headers, mayRun] of [
    [await bearerOf({ role: partner }), false],
    [await bearerOf({ role: finance }), true],
    [KEY, true],
  ]) {
    for (const path of ['/reports', '/openapi.json'])
      t.equal((await server.get(path, headers)).text.includes('margins'), mayRun, path)
    for (const path of ['/reports/margins', '/reports/margins.csv'])
      t.equal(await statusOf(server.get(path, headers)), mayRun ? 200 : 404, path)
    const link = server.post('/links', 'application/json', '{"url": "/reports/margins"}', headers)
    t.equal(await statusOf(link), mayRun ? 201 : 404)
    t.equal(await statusOf(server.get('/reports/open', headers)), 200)
  }
})

t.test("comments and an enum's labels are in the listing and in OpenAPI", async (t) => {
  await database.rows(`
    create type stage as enum ('open', 'paid'); alter type stage add value 'draft' before 'open';
    create domain known_stage as stage;
    create table bills (id int, stage stage, known known_stage not null, past stage[]);
    comment on table bills is 'What is owed.'; comment on column bills.stage is 'How far it is.'`)
  const server = await startServer(database)
  const labels = await database.value('select enum_range(null::stage)::text[]')
  const bills = (await server.get('/tables')).json.find(({ name }) => name === 'bills')
  t.equal(bills.description, 'What is owed.')
  t.strictSame(
    bills.columns.map((column) => [column.description, column.enum]),
    [
      [undefined, undefined],
      ['How far it is.', labels],
      [undefined, labels],
      [undefined, labels],
    ],
  )
  const { paths, components } = (await server.get('/openapi.json')).json
  const { stage, known, past } = components.schemas['table.bills'].properties
  t.equal(paths['/tables/bills'].get.summary, 'What is owed.')
  t.match(stage.description, 'How far it is.')
  t.strictSame([stage.enum, known.enum, past.enum], [[...labels, null], labels, undefined])
})

t.test("OpenAPI describes import's parameters only where import is on", async (t) => {
  for (const isOn of [false, true]) {
    const server = await startServer(database, { 'allow-import': isOn })
    const { text, json } = await server.get('/openapi.json')
    for (const word of ['on_conflict', '_delimiter', 'merge-duplicates'])
      t.equal(text.includes(word), isOn, word)
    const used = new Set(text.match(/(?<=#\/components\/parameters\/)[\w-]+/g))
    t.strictSame(
      [...used].filter((name) => !json.components.parameters[name]),
      [],
    )
  }
})
