import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { createClient } from '../../dist/src/client/index.js'
import { checkedOut, createDatabase, roleName } from '../support/database.js'
import { parseEvents, rowEvents, SSE } from '../support/events.js'
import { follow } from '../support/http.js'
import { cli, serve } from '../support/process.js'
import { startProxy } from '../support/proxy.js'
import { seeded } from '../support/seeded.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'
import { settled, waitFor } from '../support/wait.js'

const tenant = roleName()
const database = await createDatabase(`
  create table events (id serial primary key, kind text, version int not null default 0);
  create table plain (id int primary key, note text);
  create table keyless (id int);
  create role ${tenant}; grant select on events to ${tenant};
  alter table events enable row level security;
  create policy own on events using (kind = current_setting('request.jwt.claims')::json ->> 'sub')`)
const track = (...args) => cli(['track', ...args, '--db', database.url])
await track('events', '--apply')
const server = await startServer(database, { 'allow-import': true, 'heartbeat-ms': 100 })
t.beforeEach(() => database.rows('truncate events restart identity'))

const insert = (kind, client = database.pool) =>
  client.query('insert into events (kind) values ($1)', [kind])
async function subscribe(t, path = '', headers = {}, { open } = server) {
  const seen = follow(await open(`/live/events${path}`, { ...SSE, ...headers }))
  t.teardown(seen.leave)
  await waitFor(() => seen.text.includes('event: ready'))
  const rows = () => rowEvents(seen.text).map(({ data }) => data)
  return Object.assign(seen, { rows: (count) => waitFor(() => rows().length >= count && rows()) })
}

t.test('the current rows come first, then ready, then each insert and update', async (t) => {
  await insert('old')
  const [all, some] = [
    await subscribe(t),
    await subscribe(t, '?_from=now&kind=eq.new&select=n:version'),
  ]
  await insert('new')
  await Promise.all([all.rows(2), some.rows(1)])
  await database.rows('update events set version = 1')
  t.strictSame(await all.rows(4), [
    '{"id":1,"kind":"old","version":0}',
    '{"id":2,"kind":"new","version":0}',
    ...(await database.oracle('select id, kind, version from events order by id')),
  ])
  t.strictSame(
    parseEvents(all.text).map(({ event }) => event),
    [undefined, 'ready', undefined, undefined, undefined],
  )
  t.strictSame(await some.rows(2), ['{"n":0}', '{"n":1}'])
})

t.test('NDJSON carries the same rows', async (t) => {
  const seen = follow(await server.open('/live/events', { accept: '*/*' }))
  t.teardown(seen.leave)
  await insert('a')
  await waitFor(() => seen.text.includes('\n'))
  t.strictSame(JSON.parse(seen.text), { id: 1, kind: 'a', version: 0 })
})

t.test(
  "a long transaction holds up nobody else's rows, and its own arrive when it commits",
  async (t) => {
    const slow = await database.pool.connect()
    t.teardown(() => slow.release())
    await slow.query('begin')
    await insert('late', slow)
    const seen = await subscribe(t, '?select=kind')
    await insert('early')
    t.strictSame(await seen.rows(1), ['{"kind":"early"}'])
    await slow.query('commit')
    t.strictSame(await seen.rows(2), ['{"kind":"early"}', '{"kind":"late"}'])
  },
)

t.test(
  "idle subscribers hold no connection, share one listener, and see only their role's rows",
  async (t) => {
    const guarded = await startServer(database, {
      'jwt-secret': SECRET,
      pool: 2,
      'live-poll-ms': 60_000,
    })
    const subscribers = await Promise.all(
      [...'abababab'].map(async (sub) =>
        subscribe(t, '?select=kind', await bearerOf({ role: tenant, sub }), guarded),
      ),
    )
    await settled(database.lastStatement)
    t.equal(checkedOut(), 0)
    t.equal(
      await database.value(
        "select count(*)::int from pg_stat_activity where datname = current_database() and query like 'listen%'",
      ),
      1,
    )
    await database.rows("insert into events (kind) values ('a'), ('b'), ('c')")
    for (const [index, seen] of subscribers.entries())
      t.strictSame(await seen.rows(1), [`{"kind":"${'ab'[index % 2]}"}`])
  },
)

t.test(
  'through cuts and a restart, eight writers lose no insert, repeat none, and leave the latest updates',
  async (t) => {
    const { below } = seeded(6)
    let instance = await serve(['--db', database.url])
    const proxy = await startProxy(instance.origin, () => {
      const cutAt = 200 + below(6000)
      return { pass: (_, offset) => cutAt - offset }
    })
    const controller = new AbortController()
    const received = []
    const reading = (async () => {
      const options = {
        signal: controller.signal,
        headers: { 'accept-encoding': 'identity' },
        retry: { attempts: 10_000, minDelayMs: 5, maxDelayMs: 50 },
        fallbackAfter: 10_000,
      }
      for await (const row of createClient({ baseUrl: proxy.url }).live('/live/events', options))
        received.push(row)
    })().catch((error) => error)

    let writing = true
    const writers = Array.from({ length: 8 }, async (_, writer) => {
      const client = await database.pool.connect()
      while (writing) {
        await client.query('begin')
        await client.query('insert into events (kind) select $1 from generate_series(0, $2)', [
          `writer ${writer}`,
          below(3),
        ])
        await client.query(
          'update events set version = version + 1 where kind = $1 and id % 17 = $2 and xmin::text <> pg_current_xact_id()::text',
          [`writer ${writer}`, below(40)],
        )
        await sleep(below(40))
        await client.query(below(5) === 0 ? 'rollback' : 'commit')
      }
      client.release()
    })
    await waitFor(() => received.length > 700)
    await instance.stop('SIGKILL')
    instance = await serve(['--db', database.url, '--port', new URL(instance.origin).port])
    const before = received.length
    await waitFor(() => received.length > before + 1500)
    writing = false
    await Promise.all(writers)
    await insert('last')
    await waitFor(() => received.at(-1).kind === 'last')
    controller.abort()
    t.equal((await reading).name, 'AbortError')
    await instance.stop()

    const latest = new Map()
    t.strictSame(
      received.filter((row) => {
        const stale = row.version <= (latest.get(row.id)?.version ?? -1)
        latest.set(row.id, row)
        return stale
      }),
      [],
      'no version comes twice or after a later one',
    )
    t.strictSame(
      [...latest.values()].sort((a, b) => a.id - b.id),
      await database.rows('select id, kind, version from events order by id'),
    )
    t.ok(proxy.faults > 20)
  },
)

t.test('one large transaction is read in pages, at the pace of a slow subscriber', async (t) => {
  await insert('first')
  const response = await server.open('/live/events?select=id,kind')
  await database.rows(
    "insert into events (kind) select repeat('x', 100) from generate_series(2, 200000)",
  )
  await waitFor(() => response.readableLength > 1000)
  const pages =
    "select max(query_start)::text from pg_stat_activity where application_name ~ '^rowstream( [0-9a-f]{8}-|$)' and query like '%pg_visible_in_snapshot%'"
  await settled(() => database.value(pages))
  await database.rows("update events set kind = 'changed' where id = 199000")
  const seen = follow(response)
  await waitFor(() => seen.text.slice(-100).includes('changed'))
  seen.leave()
  const ids = seen.text
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line).id)
  t.equal(ids.length, 200_000, 'the row had not been read before it changed')
  t.equal(new Set(ids).size, 200_000)
})

t.test(
  'track prints its SQL, applies it, breaks no writer, export or import, and undoes it',
  async (t) => {
    const columns = () =>
      database.column(
        "select column_name::text from information_schema.columns where table_name = 'plain' order by ordinal_position",
      )
    t.match((await server.get('/live/plain', SSE)).json, {
      statusCode: 409,
      message: /rowstream track plain --apply$/,
    })
    t.match(await track('plain'), {
      code: 0,
      stdout: /add column if not exists _rowstream_xid xid8/,
    })
    t.strictSame(await columns(), ['id', 'note'])
    for (let again = 0; again < 2; again++) t.equal((await track('plain', '--apply')).code, 0)
    t.equal(
      await database.value("select count(*)::int from pg_indexes where tablename = 'plain'"),
      2,
    )

    await database.rows(
      "insert into plain values (1, 'a'); insert into plain select id + 1, note from plain; insert into plain values (2, 'c') on conflict (id) do update set note = 'b'",
    )
    const { text } = await server.get('/tables/plain?_format=csv')
    t.equal(text, 'id,note\r\n1,a\r\n2,b\r\n')
    await database.rows('truncate plain')
    t.equal((await server.post('/tables/plain', 'text/csv', text)).status, 201)
    t.equal((await server.lines('/live/plain?_poll=true')).length, 3)

    t.equal((await track('plain', '--undo', '--apply')).code, 0)
    t.strictSame(await columns(), ['id', 'note'])
    await database.rows(
      'create trigger quiet before update on plain for each row execute function suppress_redundant_updates_trigger()',
    )
    t.match((await track('plain')).stderr, /warning: .* the trigger quiet/)
    t.match(await track('keyless'), { code: 1, stderr: /needs a primary key/ })
    t.match(await track('nope'), { code: 1, stderr: /no table or view "nope"/ })
  },
)

t.test("stamps from another cluster's dump are refused until track mends them", async (t) => {
  await insert('restored')
  await database.rows(
    "alter table events disable trigger user; update events set _rowstream_xid = '9999999999'",
  )
  await database.rows(
    'alter table events enable always trigger rowstream_stamp, enable always trigger "~rowstream_stamp"',
  )
  t.match((await server.get('/live/events', SSE)).json, { code: 'NOT_TRACKED', message: /restore/ })
  await track('events', '--apply')
  t.equal((await (await subscribe(t)).rows(1)).length, 1)
})

t.test('what cannot be tracked is pointed to a watch, and not to the command', async (t) => {
  await database.rows('create view seen as select * from events; create table unkeyed (n int)')
  for (const [name, message] of [
    ['seen', /^"seen" is a view, and only tables can be tracked\.$/],
    ['unkeyed', /^"unkeyed" needs a primary key/],
  ]) {
    const { json } = await server.get(`/live/${name}`, SSE)
    t.match(json, { code: 'NOT_TRACKED', message })
    const [advised] = /\/tables\S+\d/.exec(json.hint)
    t.equal((await server.get(`${advised}&_poll=true`, SSE)).status, 200)
  }
})

t.test('a bad live request is named', async (t) => {
  for (const [path, headers, code] of [
    ['?order=id', {}, 'BAD_QUERY'],
    ['?nope=eq.1', {}, 'UNKNOWN_COLUMN'],
    ['?id=eq.x', {}, 'BAD_VALUE'],
    ['?_format=csv', {}, 'NOT_ACCEPTABLE'],
    ['', { 'last-event-id': '[1]' }, 'BAD_AFTER'],
    [
      '?_poll=true&_format=ndjson',
      { 'last-event-id': '["9999999999:9999999999:"]' },
      'NOT_RESUMABLE',
    ],
  ])
    t.equal((await server.get(`/live/events${path}`, { ...SSE, ...headers })).json.code, code, path)
})
