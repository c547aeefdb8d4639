import { once } from 'node:events'
import http from 'node:http'
import { gzipSync } from 'node:zlib'
import t from 'tap'
import { createDatabase, roleName } from '../support/database.js'
import { AWKWARD, fixture, quoted } from '../support/files.js'
import { drain } from '../support/http.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'

const tenant = roleName()
const database = await createDatabase(`${fixture('awkward.sql').replace('23000', '20050')};
  create table owners (id int primary key); insert into owners values (1);
  create table items (id bigint generated always as identity primary key, name text not null default 'unnamed', amount numeric(30, 2) check (amount <> 13),
    owner int references owners, day date, doc jsonb, twice numeric generated always as (amount * 2) stored);
  create role ${tenant};
  create table notes (id int primary key, owner text default current_setting('request.jwt.claims')::json ->> 'sub');
  alter table notes enable row level security;
  create policy own on notes using (owner = current_setting('request.jwt.claims')::json ->> 'sub');
  grant select, insert on notes to ${tenant}`)
const server = await startServer(database, { 'allow-import': true })
const NDJSON = 'application/x-ndjson'
const count = () => database.value('select count(*)::int from items')
t.beforeEach(() => database.rows('truncate items restart identity'))

for (const name of Object.keys(AWKWARD).filter((name) => name !== 'keyless_totals')) {
  t.test(`export then import gives an equal ${name}, in each format`, async (t) => {
    await database.rows(
      `drop table if exists copied; create table copied (like ${quoted(name)} including all)`,
    )
    // A json column keeps its white space, which JSON output puts on one line.
    const content = (table) =>
      database.column(`select md5(to_jsonb(x)::text) from ${table} x order by 1`)
    const expected = await content(quoted(name))
    for (const format of ['json', 'ndjson', 'jsonl', 'json-seq', 'csv']) {
      const { headers, bytes } = await server.get(
        `/tables/${encodeURIComponent(name)}?_format=${format}`,
      )
      t.match(
        await server.post('/tables/copied', headers['content-type'], bytes),
        { status: 201, text: `{"inserted":${expected.length}}` },
        format,
      )
      t.equal((await content('copied')).join(), expected.join(), format)
      // Unlike JSON, CSV also tells a json column's null from SQL's.
      const texts = async (table) =>
        (await database.column(`select md5(x::text) from ${table} x order by 1`)).join()
      if (format === 'csv') t.equal(await texts('copied'), await texts(quoted(name)))
      await database.rows('truncate copied')
    }
  })
}

t.test(
  "an absent field takes the column's default, null stays null, and big numbers stay exact",
  async (t) => {
    const records = Array.from(
      { length: 60 },
      (_, n) =>
        [
          '{"name":"a","amount":1234567890123456789012.12}',
          '{}',
          '{"doc":{"n":9007199254740993},"day":null}',
        ][n % 3],
    )
    t.equal(
      (await server.post('/tables/items', NDJSON, records.join('\n'))).text,
      '{"inserted":60}',
    )
    t.strictSame(await database.oracle('select * from items where id > 57 order by id'), [
      '{"id":58,"name":"a","amount":1234567890123456789012.12,"owner":null,"day":null,"doc":null,"twice":2469135780246913578024.24}',
      '{"id":59,"name":"unnamed","amount":null,"owner":null,"day":null,"doc":null,"twice":null}',
      '{"id":60,"name":"unnamed","amount":null,"owner":null,"day":null,"doc":{"n": 9007199254740993},"twice":null}',
    ])
  },
)

t.test('an array inside an object, and gzip, are read', async (t) => {
  const body = '{"meta":{"Events":[1]},"Events":[{"name":"a"},{"name":"b"}],"more":[]}'
  t.equal(
    (
      await server.post('/tables/items?_path=Events', 'application/json', gzipSync(body), {
        'content-encoding': 'gzip',
      })
    ).text,
    '{"inserted":2}',
  )
  t.match((await server.post('/tables/items', 'application/json', body)).json.message, /_path/)
  t.match(
    (await server.post('/tables/items', NDJSON, gzipSync('{}\n'.repeat(9999)).subarray(0, -9)))
      .json,
    { code: 'BAD_ENCODING', message: /cut short/ },
  )
  t.equal(await count(), 2)
})

t.test('a bad record is named by line and field, and nothing is inserted', async (t) => {
  for (const [record, statusCode, message] of [
    ['{"amount":"x"}', 400, /^Line 502 \(record 501\), field "amount": .*"x"/],
    ['{"amount":0.125}', 400, /^Line 502 .*"amount".*rounded/],
    ['{"amount":13}', 400, /^Line 502 .*"amount".*check/],
    ['{"name":null}', 400, /^Line 502 .*"name".*null/],
    ['{"day":"2024-02-30"}', 400, /^Line 502 .*"day"/],
    ['{"day":"2024-02-03T10:00:00"}', 400, /^Line 502 .*"day".*time of day/],
    ['{"owner":[1]}', 400, /^Line 502 .*"owner".*array/],
    ['{"owner":2}', 409, /^Line 502 .*"owner".*foreign key/],
    ['{"id":1}', 409, /^Line 502 .*"id".*duplicate/],
    ['{"nope":1}', 400, /^Line 502 .*"nope"/],
    ['{"name":"a","name":"b"}', 400, /^Line 502 .*"name".*twice/],
    ['{"name":"\\u0000"}', 400, /^Line 502 .*"name".*NUL/],
    ['{"name":', 400, /^Line 502 .*not valid JSON/],
    ['[1]', 400, /^Line 502 .*object/],
    ['!rowstream-error code=X request=y', 400, /^Line 502 .*broke off/],
    [`{"doc":${'['.repeat(100_000)}`, 413, /^Line 502.*nested more than 256/],
    [`{"name":"${'x'.repeat(25 * 2 ** 20)}"}`, 413, /^Line 502.*longer than/],
  ]) {
    await database.rows('truncate items restart identity')
    const { json } = await server.post(
      '/tables/items',
      NDJSON,
      `\n${'{"name":"fine","amount":1,"owner":1,"day":null}\n'.repeat(500)}${record}\n{}`,
    )
    t.match(json, { statusCode, message }, record.slice(0, 40))
    t.equal(await count(), 0)
  }
})

t.test('a value is stored as it was meant, or refused', async (t) => {
  for (const [type, cell, stored, search = ''] of [
    ['money', '12,50', '$12.50', '?_decimal=comma'],
    ['money', '9.9999', /rounded/],
    ['numeric(5,2)[]', '{1.5,NULL,9.999}', /rounded/],
    ['numeric(5,2)[]', '[0:1]={1.25,NULL}', [1.25, null]],
    ['date[]', '{03/04/2024}', /_dates/],
    ['daterange', '[03/04/2024,)', '[2024-04-03,)', '?_dates=dmy'],
    ['date', '15-Jan-65', /full year/],
    ['date', '15 Jan 1965', '1965-01-15'],
    ['date', '20240403T103000', /time of day/],
    ['timestamp', '20240403T103000+0500', /time zone/],
    ['time', '10:00+05', /time zone/],
    ['time(0)', '10:00:00.7', /digits/],
    ['timestamp(0)', '2024-04-03 10:30:5.7', /digits/],
    ['interval(0)', '1.7 sec', /digits/],
    ['"char"', 'hello', /cut/],
    ['timestamptz', '2024-04-03 10:30 UTC+02:00', '2024-04-03T08:30:00+00:00'],
    ['timestamptz', '2024-04-03 10:30 PM', '2024-04-03T22:30:00+00:00'],
    ['timestamptz[]', '{2024-04-03}', ['2024-04-03T00:00:00+00:00']],
  ]) {
    await database.rows(
      `drop table if exists typed; create table typed (value ${type}, zone text default current_setting('timezone'))`,
    )
    const { json } = await server.post(`/tables/typed${search}`, 'text/csv', `value\n"${cell}"`)
    if (stored instanceof RegExp) t.match(json, { statusCode: 400, message: stored }, cell)
    else
      t.strictSame(
        await database.oracle('select * from typed'),
        [JSON.stringify({ value: stored, zone: 'Asia/Kathmandu' })],
        cell,
      )
  }
})

function startUpload() {
  const upload = http
    .request(`${server.origin}/tables/items`, {
      method: 'POST',
      agent: false,
      headers: { 'content-type': NDJSON },
    })
    .on('error', () => {})
  upload.write('{"owner":1}\n')
  return upload
}

t.test('the answer to a bad record arrives while the client is still uploading', async (t) => {
  for (const bad of ['{"owner":"x"}\n', 'junk\n']) {
    const upload = startUpload()
    const answered = once(upload, 'response')
    const filler = '{"owner":1}\n'.repeat(5000)
    const feed = () => upload.destroyed || upload.write(filler, () => setImmediate(feed))
    upload.write(bad, feed)
    t.match((await drain((await answered)[0])).json, { statusCode: 400, message: /^Line 2/ })
    t.notOk(upload.writableEnded)
    upload.destroy()
  }
  t.equal(await count(), 0)
})

t.test('a dropped upload leaves the table unchanged', async (t) => {
  const upload = startUpload()
  await waitFor(async () => (await database.running()).some((sql) => sql.startsWith('copy')))
  upload.destroy()
  await waitFor(async () => (await database.running()).length === 0)
  t.equal(await count(), 0)
})

t.test(
  "an import runs under the caller's role, also where row-level security forbids COPY",
  async (t) => {
    const { post } = await startServer(database, { 'allow-import': true, 'jwt-secret': SECRET })
    const headers = await bearerOf({ role: tenant, sub: 'a' })
    t.equal(
      (await post('/tables/notes', NDJSON, '{"id":1}\n{"id":2,"owner":"a"}', headers)).status,
      201,
    )
    t.match((await post('/tables/notes', NDJSON, '{"id":3}\n{"id":4,"owner":"b"}', headers)).json, {
      statusCode: 403,
      message: /^Line 2.*row-level security/,
    })
    t.match((await post('/tables/notes', NDJSON, '{"id":3}\n{"id":"x"}', headers)).json, {
      statusCode: 400,
      message: /^Line 2.*"id"/,
    })
    t.equal((await post('/tables/owners', NDJSON, '{"id":2}', headers)).status, 403)
    t.strictSame(await database.oracle('select * from notes order by id'), [
      '{"id":1,"owner":"a"}',
      '{"id":2,"owner":"a"}',
    ])
  },
)

t.test('an import that cannot start says why', async (t) => {
  t.match((await (await startServer(database)).post('/tables/items', NDJSON, '{}')).json, {
    statusCode: 405,
    hint: /--allow-import/,
  })
  t.match((await server.post('/tables/items', 'application/x-www-form-urlencoded', '{}')).json, {
    statusCode: 415,
    message: /application\/x-ndjson/,
  })
  t.match((await server.post('/tables/nope', NDJSON, '{}')).json, { code: 'UNKNOWN_TABLE' })
  t.match((await server.post('/tables/items?_nope=1', NDJSON, '{}')).json, {
    statusCode: 400,
    message: /_nope/,
  })
  t.match((await server.post('/tables/keyless_totals', NDJSON, '{"n":1}')).json, {
    code: 'NOT_SUPPORTED',
  })
})
