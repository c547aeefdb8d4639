// nginx, set up to cache all that it may, in front of a server with two tenants.
import t from 'tap'
import { atEnd, createDatabase, roleName } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { callers } from '../support/http.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'
import { startNginx } from './services.js'

const role = roleName()
const database = await createDatabase(`
  create table notes (id int primary key, tenant text);
  insert into notes values (1, 'ann'), (2, 'bob');
  create role ${role}; grant select on notes to ${role};
  alter table notes enable row level security;
  create policy own on notes using (tenant = current_setting('request.jwt.claims')::json ->> 'sub');
  create schema other; create table other.notes as select 3 as id, 'other' as tenant;
  create table other.extra (id int)`)

async function behindCache(flags) {
  const server = await startServer(database, flags)
  const nginx = await startNginx(
    (port) => `
      proxy_cache_path cache keys_zone=rows:1m;
      server { listen 127.0.0.1:${port}; location / {
        proxy_pass ${server.origin}; proxy_http_version 1.1;
        proxy_cache rows; proxy_cache_valid any 1m;
        proxy_ignore_headers X-Accel-Buffering;
        add_header X-Cache $upstream_cache_status always;
      } }`,
  )
  atEnd(() => nginx.stop())
  return callers(nginx.origin)
}

const reports = scratchFolder({ 'mine.sql': 'select * from notes' })
const guarded = await behindCache({ 'jwt-secret': SECRET, 'api-key': 'key', reports })
const [ann, bob] = [await bearerOf({ role, sub: 'ann' }), await bearerOf({ role, sub: 'bob' })]
const asCookie = ({ authorization }) => ({
  cookie: `rowstream_download=${btoa(authorization.slice('Bearer '.length))}`,
})

t.test("a second tenant never gets the first one's rows", async (t) => {
  for (const [path, first, second] of [
    ['/tables/notes', ann, bob],
    ['/tables/notes.csv', { 'x-api-key': 'key' }, bob],
    ['/tables/notes?_download=notes', asCookie(ann), asCookie(bob)],
    ['/reports/mine', ann, bob],
  ]) {
    t.match((await guarded.get(path, first)).text, /ann/, path)
    const { text } = await guarded.get(path, second)
    t.match(text, /bob/, path)
    t.notMatch(text, /ann/, path)
  }
})

t.test('a request without credentials gets nothing that one with them got', async (t) => {
  const paths = ['/tables', '/tables/notes?id=gt.0', '/tables/notes/parts', '/tables/missing']
  for (const path of [...paths, '/reports', '/openapi.json', '/metrics', '/links']) {
    const { headers } = await guarded.get(path, { 'x-api-key': 'key' })
    t.equal(headers['cache-control'], 'private, no-store', path)
    t.equal((await guarded.get(path)).status, 401, path)
  }
})

t.test('an open server is cached, apart for each header that chooses rows', async (t) => {
  const open = await behindCache({ schema: ['public', 'other'] })
  const ids = async (headers) => (await open.get('/tables/notes', headers)).json.map(({ id }) => id)
  t.strictSame(await ids(), [1, 2])
  t.equal((await open.get('/tables/notes')).headers['x-cache'], 'HIT')
  t.strictSame(await ids({ 'content-profile': 'other' }), [3])
  t.strictSame(await ids({ 'last-event-id': '[1]' }), [2])
  for (const path of ['/tables', '/openapi.json']) {
    t.notMatch((await open.get(path)).text, /extra/, path)
    t.match((await open.get(path, { 'accept-profile': 'other' })).text, /extra/, path)
  }
})
