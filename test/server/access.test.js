import { once } from 'node:events'
import http from 'node:http'
import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from 'jose'
import t from 'tap'
import { fakeClock } from '../support/clock.js'
import { atEnd, createDatabase, roleName } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { drain, NDJSON } from '../support/http.js'
import { bearerOf, SECRET, sign, startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'

const [tenant, guest] = [roleName(), roleName()]
const database = await createDatabase(`
  create role ${tenant}; create role ${guest};
  create table notes as select n as id, (array['a', 'b'])[1 + n % 2] as owner, repeat('x', 200) as body from generate_series(1, 20000) n;
  alter table notes add primary key (id), enable row level security;
  create policy own on notes using (owner = current_setting('request.jwt.claims')::json ->> 'sub');
  grant select on notes to ${tenant};
  create table staff (id int primary key, name text, salary int);
  insert into staff values (1, 'x', 2);
  grant select (id, name) on staff to ${guest};
  create view sleepy as select n, repeat('x', 20000), pg_sleep(case when n = 3 then 60 else 0 end)::text from generate_series(1, 3) n;
  grant select on sleepy to ${guest};
  create schema extra; create table extra.notes as select 'extra' as place;
  create schema hidden; create table hidden.notes (id int)`)
const reports = scratchFolder({
  'owners.sql': 'select owner, count(*) from notes group by 1',
  'me.sql': 'select current_user',
})
const server = await startServer(database, {
  'jwt-secret': SECRET,
  'api-key': ['first-key', 'second-key'],
  pool: 2,
  reports,
  'log-level': 'debug',
})
const statusOf = async (headers, { get } = server) => (await get('/reports/me', headers)).status
const seconds = () => Math.floor(Date.now() / 1000)

t.test('an API key is taken in either header, and anything else is refused', async (t) => {
  t.equal(await statusOf({ authorization: 'Bearer first-key' }), 200)
  t.equal(await statusOf({ 'x-api-key': 'second-key' }), 200)
  for (const key of ['first-ke', 'first-keyy', ''])
    t.equal(await statusOf({ 'x-api-key': key }), 401)
  for (const path of [
    '/tables',
    '/tables/notes',
    '/tables/notes/parts',
    '/reports',
    '/live/notes',
    '/openapi.json',
    '/metrics',
    '/nowhere',
  ]) {
    t.match(
      await server.get(path),
      { status: 401, headers: { 'www-authenticate': 'Bearer' } },
      path,
    )
  }
  for (const path of ['/healthz', '/readyz', '/', '/docs'])
    t.equal((await server.get(path)).status, 200, path)
})

t.test("the dashboard's cookie counts only for a download", async (t) => {
  const cookie = `rowstream_download=${btoa('first-key')}`
  t.equal((await server.get('/reports/me?_download=me', { cookie })).status, 200)
  t.equal(await statusOf({ cookie }), 401)
})

t.test('expired, early, unsigned and wrongly signed tokens are refused', async (t) => {
  t.equal(
    (await server.get('/reports/me', await bearerOf({ role: guest, exp: seconds() - 1 }))).json
      .code,
    'TOKEN_EXPIRED',
  )
  t.equal(await statusOf(await bearerOf({ role: guest, nbf: seconds() + 60 })), 401)
  t.equal(await statusOf(await bearerOf({ role: guest }, `${SECRET}!`)), 401)
  t.equal(
    await statusOf({ authorization: `Bearer ${new UnsecuredJWT({ role: guest }).encode()}` }),
    401,
  )
})

t.test("a token without a usable role never runs with the connection's privileges", async (t) => {
  for (const role of [undefined, null, '', 'none', 5, [guest], 'no such role'])
    t.equal(await statusOf(await bearerOf({ role })), 403, String(role))
  const lenient = await startServer(database, {
    'jwt-secret': SECRET,
    'jwt-default-role': guest,
    reports,
  })
  t.strictSame((await lenient.get('/reports/me', await bearerOf({}))).json, [
    { current_user: guest },
  ])
})

t.test('tokens are checked against a JWKS, an issuer and an audience', async (t) => {
  const [good, other] = await Promise.all([generateKeyPair('ES256'), generateKeyPair('ES256')])
  const keys = JSON.stringify({ keys: [await exportJWK(good.publicKey)] })
  const issuer = http.createServer(({ url }, response) =>
    response.writeHead(url === '/keys' ? 200 : 500).end(keys),
  )
  await once(issuer.listen(0, '127.0.0.1'), 'listening')
  atEnd(() => issuer.close())
  const withKeys = (path) =>
    startServer(database, {
      'jwks-url': `http://127.0.0.1:${issuer.address().port}${path}`,
      'jwt-issuer': 'us',
      'jwt-audience': 'rows',
      reports,
    })
  const claims = { role: guest, iss: 'us', aud: 'rows' }
  const signed = async ({ privateKey }, change) => ({
    authorization: `Bearer ${await new SignJWT({ ...claims, ...change }).setProtectedHeader({ alg: 'ES256' }).sign(privateKey)}`,
  })
  const checking = await withKeys('/keys')
  t.equal(await statusOf(await signed(good), checking), 200)
  for (const headers of [
    signed(other),
    signed(good, { iss: 'them' }),
    signed(good, { aud: 'else' }),
    bearerOf(claims, keys),
  ])
    t.equal(await statusOf(await headers, checking), 401)
  t.equal(await statusOf(await signed(good), await withKeys('/down')), 503)
})

t.test("two tenants on a pool of 2 never see each other's rows", async (t) => {
  await Promise.all(
    [...'abababab'].map(async (sub, index) => {
      const headers = await bearerOf({ role: tenant, sub })
      const expected = await database.oracle('select * from notes where owner = $1 order by id', [
        sub,
      ])
      const response = await server.get('/tables/notes', {
        ...headers,
        ...NDJSON,
        prefer: 'count=exact',
      })
      t.equal(response.lines.join(), expected.join())
      t.equal(response.headers['content-range'], '0-9999/10000')
      const parts = []
      for (const part of (await server.get('/tables/notes/parts?n=3', headers)).json)
        parts.push(...(await server.lines(part, headers)))
      t.equal(parts.join(), expected.join())
      if (index < 2)
        t.strictSame(await server.lines('/reports/owners', headers), [
          `{"owner":"${sub}","count":10000}`,
        ])
    }),
  )
  t.strictSame(
    (await server.get('/reports/me', { 'x-api-key': 'first-key' })).json,
    [{ current_user: 'postgres' }],
    'no role stays on a connection',
  )
})

t.test('listings and columns follow the grants', async (t) => {
  const headers = await bearerOf({ role: guest })
  const names = async (path) => (await server.get(path, headers)).json.map(({ name }) => name)
  t.strictSame(await names('/tables'), ['sleepy', 'staff'])
  t.strictSame(await names('/reports'), ['me'])
  t.notMatch((await server.get('/openapi.json', headers)).text, /notes|salary|owners/)
  t.strictSame(await server.lines('/tables/staff', headers), ['{"id":1,"name":"x"}'])
  for (const path of [
    '/tables/notes',
    '/tables/notes/parts',
    '/tables/staff?salary=gt.1',
    '/tables/staff?order=salary',
    '/reports/owners',
  ]) {
    t.equal((await server.get(path, headers)).status, 403, path)
  }
  t.match((await server.get('/tables', await bearerOf({ role: tenant, sub: 'a' }))).json, [
    { name: 'notes', estimatedRows: null },
  ])
})

t.test('a stream does not outlive its token', async (t) => {
  const clock = fakeClock(t)
  const exp = seconds() + 30
  const response = await server.open('/tables/sleepy', await bearerOf({ role: guest, exp }))
  const reading = drain(response)
  await clock.advance(exp * 1000 - Date.now())
  const { status, complete, text } = await reading
  t.strictSame([status, complete], [200, false])
  t.match(text, /!rowstream-error code=TOKEN_EXPIRED/)
})

t.test('only the listed schemas and tables are served', async (t) => {
  const { get, lines } = await startServer(database, {
    schema: ['public', 'extra'],
    table: ['staff', 'extra.notes'],
  })
  t.strictSame(
    (await get('/tables')).json.map(({ name }) => name),
    ['staff'],
  )
  t.strictSame(await lines('/tables/notes', { 'accept-profile': 'extra' }), ['{"place":"extra"}'])
  for (const path of [
    '/tables/notes',
    '/tables/notes/parts',
    '/live/notes',
    '/tables/hidden.notes',
    '/tables/pg_authid',
  ])
    t.equal((await get(path)).status, 404, path)
  for (const schema of ['hidden', 'pg_catalog'])
    t.equal((await get('/tables/notes', { 'accept-profile': schema })).json.code, 'UNKNOWN_SCHEMA')
})

t.test('without credentials, a foreign Host is refused', async (t) => {
  const statusFor = async (flags) =>
    (await (await startServer(database, flags)).get('/tables', { host: 'other.example' })).status
  t.strictSame(
    [
      await statusFor({}),
      await statusFor({ public: true }),
      await statusFor({ public: true, 'allowed-host': 'localhost' }),
    ],
    [403, 200, 403],
  )
  const { get } = await startServer(database, { 'allowed-host': 'rows.example' })
  for (const host of ['localhost:3000', '127.0.0.1', '[::1]:80', 'ROWS.example:8080'])
    t.equal((await get('/tables', { host })).status, 200, host)
  for (const host of ['other.example', '127.0.0.1.other.example', 'localhost.other.example'])
    t.equal((await get('/tables', { host })).json.code, 'FOREIGN_HOST', host)
})

t.test('no secret reaches the log', async (t) => {
  const token = await sign({ role: tenant, sub: 'a' })
  const { requestId } = (
    await server.get('/tables/notes?id=eq.private-value', { authorization: `Bearer ${token}` })
  ).json
  await waitFor(() => server.logs.some(({ reqId, stream }) => reqId === requestId && stream))
  const log = JSON.stringify(server.logs)
  for (const secret of [
    SECRET,
    'first-key',
    'second-key',
    token.split('.')[0],
    'private-value',
    new URL(database.url).password,
  ])
    t.notOk(log.includes(secret), secret)
})
