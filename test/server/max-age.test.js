import { writeFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import t from 'tap'
import { createClient } from '../../dist/src/client/index.js'
import { loadConfig } from '../../dist/src/server/config/config.js'
import { addErrors } from '../../dist/src/server/errors.js'
import { createDatabase, roleName } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { NDJSON } from '../support/http.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'
import { collect } from '../support/wait.js'

const role = roleName()
const database = await createDatabase(`
  create table counter (id int primary key, n int); insert into counter values (1, 0);
  create table odd (_max_age int primary key); insert into odd values (1), (2);
  create table secrets (id int primary key); insert into secrets values (1);
  create table growing (id int primary key); insert into growing values (1);
  create table medium as select n as id, md5(n::text) as name from generate_series(1, 900) n;
  alter table medium add primary key (id);
  create role ${role};
  grant select on secrets, growing to ${role}`)
const reports = scratchFolder({ 'kept.sql': '-- Counted.\n-- max-age: 60\nselect n from counter' })
const server = await startServer(database, { reports })
const guarded = await startServer(database, { 'jwt-secret': SECRET })
const count = async () => (await database.rows('update counter set n = n + 1 returning n'))[0].n
const seen = async (path, from = server) => JSON.parse((await from.get(path)).text)[0].n

t.test('_max_age accepts a result that is that old, and no older one', async (t) => {
  const path = '/tables/counter?select=n'
  const before = await count()
  const { headers } = await server.get(`${path}&_max_age=60`)
  t.match(headers, { age: '0', 'cache-control': 'private, max-age=60', vary: /Authorization/ })
  const after = await count()
  t.equal(await seen(`${path}&_max_age=60`), before)
  await sleep(1100)
  const older = await server.get('/tables/counter?_max_age=30&select=n')
  t.equal(JSON.parse(older.text)[0].n, before)
  t.ok(older.headers.age >= 1)
  t.equal(await seen(`${path}&_max_age=1`), after)

  const latest = await count()
  t.equal(await seen(path), latest, 'without it, the result is always new')
  await count()
  t.equal(await seen(`${path}&_max_age=60`), latest, 'and takes the place of the kept one')
})

t.test('a report may state an age, which a request can change and a reload ends', async (t) => {
  const before = await count()
  t.equal(await seen('/reports/kept'), before)
  const after = await count()
  t.equal(await seen('/reports/kept'), before)
  t.equal(await seen('/reports/kept?_max_age=0'), after)
  t.equal(JSON.parse((await server.get('/reports')).text)[0].description, 'Counted.')

  const reload = (text) => {
    writeFileSync(`${reports}/kept.sql`, text)
    return server.app.reload(loadConfig({ db: database.url, port: 0, reports }, {}))
  }
  await reload('-- max-age: 60\nselect -n as n from counter')
  t.equal(await seen('/reports/kept'), -after)
  await t.rejects(reload('select 1\n-- max-age: 5m'), /line 2: max-age must be a number of seconds/)
  await reload('-- max-age: that of our oldest customer\nselect n from counter')
  t.notOk((await server.get('/reports/kept')).headers.age, 'a sentence is a comment')
})

t.test('a kept result ends within a second of a revoke or a changed table', async (t) => {
  const headers = await bearerOf({ role })
  const get = (table) => guarded.get(`/tables/${table}?_max_age=3600`, headers)
  t.match(await get('secrets'), { status: 200, headers: { 'cache-control': 'private, no-store' } })
  t.equal((await get('growing')).text, '[{"id":1}]')
  await database.rows(`revoke select on secrets from ${role}; alter table growing add more int`)
  await sleep(1050)
  t.equal((await get('secrets')).status, 403)
  t.equal((await get('growing')).text, '[{"id":1,"more":null}]')
})

t.test('the store keeps to its limit by dropping the oldest results', async (t) => {
  const small = await startServer(database, {
    'max-watch-bytes': 1000,
    'max-watch-total-bytes': 20_000,
  })
  const path = (n) => `/tables/counter?select=n&id=lt.${n + 2}&_max_age=60`
  const before = await count()
  for (let n = 0; n < 20; n++) await small.get(path(n))
  const after = await count()
  t.equal(await seen(path(19), small), before)
  t.equal(await seen(path(0), small), after)
})

t.test('a bad _max_age is refused, and a column of that name can be filtered', async (t) => {
  for (const search of ['-1', 'soon', '', '1e3', '86401', '1&_max_age=2']) {
    const { status, text } = await server.get(`/tables/counter?_max_age=${search}`)
    t.match([status, JSON.parse(text)], [400, { code: 'BAD_QUERY', message: /^_max_age / }], search)
    const head = await fetch(`${server.origin}/tables/counter?_max_age=${search}`, {
      method: 'HEAD',
    })
    t.equal(head.status, 400, 'also by HEAD, which is how a new link is tried')
  }
  t.equal((await server.get('/tables/odd?_max_age=eq.2&_max_age=5')).text, '[{"_max_age":2}]')
  t.equal((await server.get('/tables/odd?_max_age=eq.1&_max_age=5')).text, '[{"_max_age":1}]')
})

t.test('a small result has an ETag, which gets a 304 until the result changes', async (t) => {
  const path = '/tables/medium?_max_age=0.001'
  const { headers, text } = await server.get(path)
  t.equal(text, `[${await database.oracle('select * from medium order by id')}]`)
  const asking = { 'if-none-match': `"other", ${headers.etag}`, 'accept-encoding': 'gzip' }
  const again = await server.get(path, asking)
  t.match(again, { status: 304, headers: { etag: headers.etag, vary: headers.vary } })
  t.strictSame([again.text, again.headers['content-length']], ['', undefined])
  t.equal((await server.get(path, { ...asking, ...NDJSON })).status, 200, 'not in another format')
  const marked = { ...asking, accept: 'application/json; end=marker' }
  t.equal((await server.get(path, marked)).status, 200, 'nor with the end marker')
  await database.rows("update medium set name = '' where id = 900")
  t.equal((await server.get(path, asking)).status, 200)
})

t.test('an error has neither the ETag nor the Age of the rows that it replaces', async (t) => {
  const app = Fastify()
  t.teardown(() => app.close())
  addErrors(app, (error) => error)
  app.get('/', async (_request, reply) => {
    reply.headers({ etag: 'W/"rows"', age: 5 })
    throw new Error('late')
  })
  const { status, headers } = await fetch(await app.listen({ host: '127.0.0.1', port: 0 }))
  t.strictSame([status, headers.get('etag'), headers.get('age')], [500, null, null])
})

t.test('an ETag covers the count', async (t) => {
  const get = (more) => server.get('/tables/medium?limit=1', { prefer: 'count=exact', ...more })
  const known = { 'if-none-match': (await get()).headers.etag }
  t.equal((await get(known)).status, 304)
  await database.rows('delete from medium where id = 900')
  t.match(await get(known), { status: 200, headers: { 'content-range': '0-0/899' } })
})

t.test('the client reads a kept result, with its end marker', async (t) => {
  const client = createClient({ baseUrl: server.origin })
  const read = () => collect(client.rows('/tables/counter?_max_age=60'))
  const first = await read()
  await count()
  t.strictSame(await read(), first)
})
