import fc from 'fast-check'
import pg from 'pg'
import t from 'tap'
import { atEnd, createDatabase, roleName } from '../support/database.js'
import { rowEvents } from '../support/events.js'
import { scratchFolder } from '../support/files.js'
import { query } from '../support/http.js'
import { subscribe } from '../support/live.js'
import { cli } from '../support/process.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'

const role = roleName()
const DAILY = 'select at::date as day, count(*) as sales from sales group by 1'
const database = await createDatabase(`
  create type visit as (at timestamptz, note text);
  create table sales (id int primary key, at timestamptz not null unique, wall timestamp, span tstzrange, times timestamptz[], visit visit, written text);
  insert into sales select id, at, at, tstzrange(at, null), array[at], (at, 'x')::visit, '2024-03-01 12:00'
    from generate_series(1, 300) as id, lateral (select timestamptz '2024-10-25Z' + id * interval '20 minutes' as at) as moment;
  create view daily as ${DAILY};
  create table moments (id serial primary key, at timestamptz);
  create table events (id int primary key, at timestamptz);
  create role ${role};
  grant select on sales to ${role};
  alter table sales enable row level security;
  create policy one_day on sales using (at::date = '2024-10-26')`)
const reports = scratchFolder({
  'since.sql': '-- param: since timestamptz\n-- key: id\nselect id, at from sales where at >= $1',
})
const server = await startServer(database, { reports })
const BERLIN = 'Europe/Berlin'
const lines = (path, pairs, headers) => server.lines(path + query(pairs), headers)

const client = new pg.Client(database.url)
await client.connect()
atEnd(() => client.end())
await client.query("set datestyle = 'ISO'")

/** The one column of a query, under `set timezone`. */
async function valuesIn(zone, sql) {
  await client.query("select set_config('TimeZone', $1, false)", [zone])
  return (await client.query({ text: sql, rowMode: 'array' })).rows.flat()
}
const oracle = (zone, sql) => valuesIn(zone, `select to_json(q.*)::text from (${sql}) as q`)

const ODD_ZONES = [
  BERLIN,
  'Europe/Amsterdam',
  'Europe/Dublin',
  'Africa/Monrovia',
  'Africa/Casablanca',
  'America/Recife',
  'America/St_Johns',
  'Asia/Gaza',
  'Asia/Manila',
  'Australia/Lord_Howe',
  'Pacific/Apia',
  'UTC',
]
const EDGES = [
  'infinity',
  '-infinity',
  '4714-11-24 00:00Z BC',
  '0001-12-31 23:30Z BC',
  '0001-01-01 00:30Z',
  '1900-01-01 00:00Z',
  '1969-12-31 23:59:59.999999Z',
  '2000-10-11 00:00Z',
  '9999-12-31 23:30Z',
  '294276-12-31 23:59:59.999999Z',
  null,
]
const secondsOf = (year) => Date.UTC(year, 0, 1) / 1000
const between = (from, to) => fc.noBias(fc.integer({ min: secondsOf(from), max: secondsOf(to) }))
const instant = fc.tuple(
  fc.oneof(between(1840, 2100), between(2030, 3100), between(-4700, 275_000)),
  fc.oneof(fc.constant(0), fc.nat(999_999)),
)

t.test('instants are written as to_json and COPY write them in the zone', async (t) => {
  const drawn = fc.sample(instant, { seed: 14, numRuns: 2000 })
  await database.rows('insert into moments (at) select unnest($1::timestamptz[])', [EDGES])
  await database.rows(
    `insert into moments (at) select to_timestamp(seconds) + micros * interval '1 microsecond'
     from unnest($1::float8[], $2::int[]) as drawn (seconds, micros)`,
    [drawn.map(([seconds]) => seconds), drawn.map(([, micros]) => micros)],
  )
  const names = await database.column('select name from pg_timezone_names order by 1')
  const others = fc.sample(fc.constantFrom(...names), { seed: 14, numRuns: 4 })
  for (const _tz of [...ODD_ZONES, ...others]) {
    const expected = await oracle(_tz, 'select * from moments order by id')
    t.equal((await lines('/tables/moments', { _tz })).join('\n'), expected.join('\n'), _tz)
    const csv = await valuesIn(_tz, "select concat(id, ',', at) from moments order by id")
    const { text } = await server.get(
      `/tables/moments${query({ _tz, _format: 'csv', _csv: 'raw' })}`,
    )
    t.equal(text, ['id,at', ...csv, ''].join('\r\n'), `${_tz} as CSV`)
  }
})

t.test('an offset changes at the very microsecond, in any century', async (t) => {
  const years = [1916, 1947, 2000, 2024, 2037, 2038, 2086, 2199, 2200, 2599, 2600, 3000, 12_345]
  for (const _tz of [BERLIN, 'America/Recife', 'Asia/Gaza', 'Australia/Lord_Howe']) {
    await database.rows('truncate moments')
    await valuesIn(
      _tz,
      `insert into moments (at)
       select unnest(array[at - interval '1 microsecond', at])
       from unnest(array[${years}]) as year,
         generate_series(make_timestamptz(year, 1, 1, 0, 0, 0, 'UTC'), make_timestamptz(year + 1, 1, 1, 0, 0, 0, 'UTC'), '30 minutes') as at
       where date_part('timezone', at) <> date_part('timezone', at - interval '1 microsecond')`,
    )
    const expected = await oracle(_tz, 'select * from moments order by id')
    t.ok(expected.length >= 4, `${_tz} has changes`)
    t.strictSame(await lines('/tables/moments', { _tz }), expected)
  }
})

t.test('values, casts, paths, filters, views and reports are all in the zone', async (t) => {
  const cases = [
    ['/tables/sales', {}, 'select * from sales order by id'],
    [
      '/tables/sales',
      { select: 'day:at::date,text:at::text,written::timestamptz,wall::timestamptz,visit->>at' },
      `select at::date as day, at::text as text, written::timestamptz, wall::timestamptz, to_json(visit) ->> 'at' as at from sales order by id`,
    ],
    [
      '/tables/sales',
      { select: 'id', and: '(at.gte.2024-10-26,at.lt.2024-10-27T02:30)' },
      "select id from sales where at >= '2024-10-26' and at < '2024-10-27T02:30' order by id",
    ],
    [
      '/tables/sales',
      { select: 'id', span: 'cs.[2024-10-26,2024-10-27)' },
      "select id from sales where span @> '[2024-10-26,2024-10-27)'::tstzrange order by id",
    ],
    ['/tables/daily', { order: 'day' }, `${DAILY} order by 1`],
    [
      '/reports/since',
      { since: '2024-10-27' },
      "select id, at from sales where at >= '2024-10-27' order by id",
    ],
  ]
  for (const [path, pairs, sql] of cases) {
    const answers = new Set()
    // The URL is the same each time, so a plan that outlived its zone would show.
    for (const zone of [BERLIN, 'America/Los_Angeles', 'UTC']) {
      const answer = await lines(path, pairs, { prefer: `timezone=${zone}` })
      t.strictSame(answer, await oracle(zone, sql), `${sql} in ${zone}`)
      answers.add(answer.join())
    }
    t.equal(answers.size, 3, 'each zone has an answer of its own')
  }
})

t.test("today starts at the zone's midnight", async (t) => {
  const _tz = 'Pacific/Kiritimati'
  await database.rows('truncate moments')
  await valuesIn(_tz, "insert into moments (at) values ('today')")
  t.strictSame(
    await lines('/tables/moments', { _tz, at: 'in.(yesterday,today)' }),
    await oracle(_tz, 'select * from moments'),
  )
})

t.test('a policy is evaluated in the zone, and the next request is not', async (t) => {
  const guarded = await startServer(database, { 'jwt-secret': SECRET })
  const headers = await bearerOf({ role })
  const sql = "select id from sales where at::date = '2024-10-26' order by id"
  t.strictSame(
    await guarded.lines(`/tables/sales?select=id&_tz=${BERLIN}`, headers),
    await oracle(BERLIN, sql),
  )
  t.strictSame(
    await guarded.lines('/tables/sales?select=id', headers),
    await oracle('Asia/Kathmandu', sql),
  )
})

t.test('a read goes on from any row of an hour that comes twice', async (t) => {
  const pairs = { _tz: BERLIN, select: 'at', order: 'at' }
  const all = await oracle(BERLIN, 'select at from sales order by at')
  const { text } = await server.get(`/tables/sales${query({ ...pairs, _format: 'sse' })}`)
  const events = rowEvents(text)
  const twice = [...all.keys()].filter((index) => all[index].includes('10-27T02:'))
  t.equal(twice.length, 6)
  for (const index of twice) {
    const rest = all.slice(index + 1)
    t.strictSame(await lines('/tables/sales', { ...pairs, _after: all[index] }), rest)
    t.strictSame(JSON.parse(events[index].id), [JSON.parse(all[index]).at])
    t.strictSame(await lines('/tables/sales', pairs, { 'last-event-id': events[index].id }), rest)
  }
  t.strictSame(
    await lines('/tables/sales', { ...pairs, _after: '["2024-10-28 00:00"]' }),
    await oracle(BERLIN, "select at from sales where at > '2024-10-28 00:00' order by at"),
  )
})

t.test('the URLs of parts carry the zone, also one from Prefer', async (t) => {
  const path = '/tables/sales/parts?order=at&at=gte.2024-10-26&n=4'
  const expected = await oracle(BERLIN, "select * from sales where at >= '2024-10-26' order by at")
  for (const { json: urls } of [
    await server.get(`${path}&_tz=${BERLIN}`),
    await server.get(path, { prefer: `timezone=${BERLIN}` }),
  ]) {
    t.equal(urls.length, 4)
    t.strictSame((await Promise.all(urls.map((url) => server.lines(url)))).flat(), expected)
  }
})

t.test('subscribers in different zones each get their own rows', async (t) => {
  await cli(['track', 'events', '--apply', '--db', database.url])
  const zones = [BERLIN, 'America/Los_Angeles']
  const subscribers = []
  for (const zone of zones) {
    const headers = { prefer: `timezone=${zone}` }
    subscribers.push(await subscribe(t, server, 'events?at=gte.2024-07-01', headers))
  }
  await database.rows(
    "insert into events values (1, '2024-06-30 23:00Z'), (2, '2024-07-01 12:00Z')",
  )
  for (const [index, zone] of zones.entries()) {
    const expected = await oracle(
      zone,
      "select id, at from events where at >= '2024-07-01' order by id",
    )
    t.strictSame(
      await subscribers[index].rows(expected.length),
      expected.map((row) => JSON.parse(row)),
    )
  }
})

t.test('a positive offset is east of Greenwich, however it is spelled', async (t) => {
  const at = async (zone) =>
    (await server.get(`/tables/sales?select=at,at2:at::text&id=eq.3&_tz=${zone}`)).json
  const east = [{ at: '2024-10-25T03:00:00+02:00', at2: '2024-10-25 03:00:00+02' }]
  for (const zone of ['%2B02', '%2B02:00', '+02:00', '+0200'])
    t.strictSame(await at(zone), east, zone)
  t.strictSame(await at('-03:30'), [
    { at: '2024-10-24T21:30:00-03:30', at2: '2024-10-24 21:30:00-03:30' },
  ])
  t.strictSame(await at('europe/berlin'), east)
})

t.test('what is no zone is refused, though PostgreSQL might make one of it', async (t) => {
  const texts = [
    'Mars/Olympus',
    'UTC+2',
    'GMT-2',
    'Europe/Berlin5',
    '2',
    '+25:00',
    '',
    "x'; --",
    'é\0',
  ]
  for (const _tz of texts) {
    for (const path of ['/tables/sales', '/tables/sales/parts', '/live/events']) {
      const { status, json } = await server.get(path + query({ _tz }))
      t.match(
        { status, json },
        { status: 400, json: { code: 'BAD_QUERY', message: /no time zone/ } },
      )
    }
  }
  t.equal((await server.get('/tables/sales', { prefer: 'timezone=Mars/Olympus' })).status, 400)
  t.equal((await server.get('/tables/sales?_tz=UTC&_tz=UTC')).status, 400)
})

t.test('Preference-Applied names the zone only if the response is in it', async (t) => {
  const prefer = `count=exact, timezone="${BERLIN}"`
  const heeded = await server.get('/tables/sales?limit=1', { prefer })
  t.equal(heeded.headers['preference-applied'], `count=exact, timezone=${BERLIN}`)
  t.match(heeded.headers.vary, /Prefer/)
  const overruled = await server.get('/tables/sales?limit=1&_tz=Asia/Tokyo', { prefer })
  t.equal(overruled.headers['preference-applied'], 'count=exact')
  t.match(overruled.json[0].at, /\+09:00$/)
})
