import pg from 'pg'
import t from 'tap'
import { atEnd, createDatabase } from '../support/database.js'
import { seeded } from '../support/seeded.js'
import { startServer } from '../support/server.js'

/** Each has a change of offset within a day of this instant. */
const CHANGES = [
  ['UTC', '2024-03-01'],
  ['Europe/Berlin', '2024-03-31'],
  ['Europe/Berlin', '2024-10-27'],
  ['America/New_York', '1968-10-27'],
  ['America/Sao_Paulo', '2017-10-15'],
  ['America/Havana', '2024-11-03'],
  ['Australia/Lord_Howe', '2024-04-06 15:00'],
  ['Australia/Lord_Howe', '2024-10-05 15:00'],
  ['Pacific/Chatham', '2024-09-28 14:00'],
  ['Asia/Kathmandu', '1985-12-31 18:30'],
]
const database = await createDatabase(`
  select setseed(0.26);
  create table shops (id int primary key);
  insert into shops values (1), (2), (3);
  create table sales (id serial primary key, change int, at timestamptz, wall timestamp, day date, shop int references shops, tag json, price numeric(8, 2), took interval);
  insert into sales (change, at)
    select change - 1, date_trunc('minute', middle + (random() - 0.5) * span) + (n % 3 - 1) * interval '1 microsecond'
    from unnest('{${CHANGES.map(([, at]) => at)}}'::timestamptz[]) with ordinality as changes (middle, change),
      unnest('{14 hours, 40 hours}'::interval[]) as span, generate_series(1, 25) as n;
  insert into sales (change, at) select -1, timestamptz '2023-01-01' + random() * interval '700 days' from generate_series(1, 30);
  insert into sales (change, at) select -2, unnest('{infinity, -infinity, null, 9999-12-31 23:59:59.999999}'::timestamptz[]);
  update sales set wall = at, day = at, shop = nullif(id % 3, 0), tag = json_build_object('n', id % 2), price = nullif(id % 7, 0) * 1.25, took = '1 hour'`)
const server = await startServer(database)
const lines = (query) => server.lines(`/tables/sales?${query}`)

const client = new pg.Client(database.url)
await client.connect()
atEnd(() => client.end())
await client.query("set datestyle = 'ISO'; set intervalstyle = 'postgres'; set jit = off")
async function oracle(sql, zone = 'UTC') {
  await client.query("select set_config('TimeZone', $1, false)", [zone])
  const { rows } = await client.query(`select to_json(q.*)::text as line from (${sql}) as q`)
  return rows.map(({ line }) => line)
}

const MINUTES = { '5m': 5, '15m': 15, '30m': 30, '40m': 40, '90m': 90, '2h': 120, '6h': 360 }
/** Every time at which the clocks show a multiple of the size, or that stands for one that they skip. */
const marks = (middle, minutes) => `
  select mark from generate_series(timestamptz '${middle}Z' - interval '50 hours', timestamptz '${middle}Z' + interval '50 hours', '5 minutes') as mark
  where extract(epoch from mark::time)::int % ${minutes * 60} = 0
  union
  select clock::timestamptz from generate_series(date '${middle}' - interval '2 days', date '${middle}' + interval '2 days', '${minutes} minutes') as clock
  where clock::timestamptz::timestamp <> clock
    and clock::timestamptz::timestamp < clock + interval '${minutes} minutes'`

t.test("buckets that divide a day follow the zone's clocks, filled or not", async (t) => {
  for (const [change, [zone, middle]] of CHANGES.entries()) {
    for (const [size, minutes] of Object.entries(MINUTES)) {
      const counts = `
        select start, count(at)
        from (select mark as start, lead(mark) over (order by mark) as next from (${marks(middle, minutes)}) as marks) as buckets
          left join sales on change = ${change} and at >= start and at < next
        group by 1`
      const query = `select=start:at.trunc(${size}),count()&change=eq.${change}&_tz=${zone}`
      t.strictSame(
        await lines(query),
        await oracle(`${counts} having count(at) > 0 order by 1`, zone),
        `${size} in ${zone}`,
      )
      const filled = `with counts as (${counts}) select * from counts
        where start between (select min(start) from counts where count > 0) and (select max(start) from counts where count > 0) order by 1`
      t.strictSame(await lines(`${query}&_fill=true`), await oracle(filled, zone), 'filled')
    }
  }
})

t.test('the named units are filled with every start that date_trunc gives', async (t) => {
  for (const [change, [zone]] of CHANGES.entries()) {
    for (const unit of ['hour', 'day']) {
      const rows = `from sales where change = ${change}`
      const expected = `
        select start, (select count(*) ${rows} and date_trunc('${unit}', at) = start)
        from (select date_trunc('${unit}', generate_series(min(at), max(at), '5 minutes')) ${rows}
          union select date_trunc('${unit}', max(at)) ${rows}) as starts (start) order by 1`
      t.strictSame(
        await lines(
          `select=start:at.trunc(${unit}),count()&change=eq.${change}&_tz=${zone}&_fill=true`,
        ),
        await oracle(expected, zone),
        `${unit} in ${zone}`,
      )
    }
  }
})

t.test('a bucket of any size is counted from 1970', async (t) => {
  const { below, pick } = seeded(26)
  for (let run = 0; run < 40; run++) {
    const [unit, length] = pick(Object.entries({ s: 1, m: 60, h: 3600, d: 86_400 }))
    const count = 1 + below(100)
    const seconds = count * length
    const isDays = seconds % 86_400 === 0
    const column = pick(isDays ? ['at', 'wall', 'day'] : ['at', 'wall'])
    const zone = 86_400 % seconds === 0 ? undefined : pick([undefined, 'Asia/Kathmandu'])
    const clock = column === 'at' && !isDays ? "(at at time zone 'UTC')" : `${column}::timestamp`
    const elapsed = `(${clock}::date - '1970-01-01') * 86400::numeric + floor(extract(epoch from ${clock}::time))::numeric`
    const start = `(timestamp '1970-01-01' + floor((${elapsed}) / ${seconds})::float8 * interval '${seconds} seconds')`
    const typed = { at: isDays ? '::timestamptz' : " at time zone 'UTC'", wall: '', day: '::date' }
    t.strictSame(
      await lines(
        `select=start:${column}.trunc(${count}${unit})&change=gte.-1${zone ? `&_tz=${zone}` : ''}`,
      ),
      await oracle(
        `select ${start}${typed[column]} as start from sales where change >= -1 order by id`,
        zone,
      ),
      `${column} by ${count}${unit} in ${zone}`,
    )
  }
})

t.test('null, infinity and the last microsecond of 9999 keep their places', async (t) => {
  for (const rest of ['', '&_tz=UTC']) {
    for (const [size, last] of [
      ['15m', '23:45'],
      ['6h', '18:00'],
    ]) {
      const query = `select=at.trunc(${size})&_distinct=true&change=eq.-2${rest}`
      const expected = ['-infinity', `9999-12-31T${last}:00+00:00`, 'infinity', null]
      for (const fill of [false, true]) {
        const starts = (await lines(`${query}&_fill=${fill}`)).map((line) => JSON.parse(line).at)
        t.strictSame(starts, expected)
      }
    }
  }
})

t.test('_week_start names the first day of a week', async (t) => {
  const days = ['sunday', 'monday', 'tuesday', 'wednesday', 'thursday', 'friday', 'saturday']
  const types = { at: 'timestamptz', wall: 'timestamp', day: 'date' }
  for (const [number, day] of days.entries()) {
    for (const [column, type] of Object.entries(types)) {
      const zone = number % 2 === 0 ? 'America/Sao_Paulo' : undefined
      const first = `${column}::date - (extract(dow from ${column})::int + 7 - ${number}) % 7`
      const expected = `with found as (select ${first} as first from sales where change = -1)
        select week::${type}, (select count(*) from found where first = week)
        from (select generate_series(min(first)::timestamp, max(first), '7 days') as week from found) as weeks order by 1`
      const query = `select=week:${column}.trunc(week),count()&change=eq.-1&_week_start=${day}&_fill=true`
      t.strictSame(await lines(zone ? `${query}&_tz=${zone}` : query), await oracle(expected, zone))
    }
  }
})

t.test("each series is filled between the filters' bounds, which no plan keeps", async (t) => {
  const { below, pick } = seeded(9)
  const someDay = (year) =>
    `${year + below(2)}-0${1 + below(9)}-${pick(['01', '30'])}`.replace('02-30', '02-28')
  const SIGNS = { gt: '>', gte: '>=', lt: '<', lte: '<=' }
  for (let run = 0; run < 40; run++) {
    const [unit, column] = [pick(['month', 'quarter']), pick(['at', 'day'])]
    const [above, under] = [pick(['gt', 'gte']), pick(['lt', 'lte'])]
    const [low, high] = [someDay(2022), someDay(2024)]
    const passes = (value) =>
      `${value} ${SIGNS[above]} '${low}' and ${value} ${SIGNS[under]} '${high}'`
    const expected = `
      with kept as (select *, date_trunc('${unit}', ${column})::date as its from sales where change = -1 and ${passes(column)})
      select series.shop, start, count(id), case when count(id) = 0 then 0 else sum(price) end as sum, avg(price)
      from (select distinct shop from kept) as series
        cross join (select distinct date_trunc('${unit}', moment)::date as start
          from generate_series(timestamp '2022-01-01', '2026-01-01', '12 hours') as moment
          where ${passes(column === 'day' ? 'moment::date' : 'moment')}) as starts
        left join kept on kept.shop is not distinct from series.shop and its = start
      group by 1, 2 order by 1, 2`
    const filters = `change=eq.-1&${column}=${above}.${low}&${column}=${under}.${high}`
    t.strictSame(
      await lines(
        `select=shop,start:${column}.trunc(${unit})::date,count(),price.sum(),price.avg()&${filters}&_fill=true`,
      ),
      await oracle(expected),
      filters,
    )
  }
})

const EMPTY = 'at=gte.2030-01-01&at=lt.2030-01-03&_fill=true'

t.test('a range without rows is all zeros, which are groups like any other', async (t) => {
  const query = `select=day:at::date.trunc(day),n:count()::text,took.sum(),shop.count_distinct(),id.max()&${EMPTY}`
  const [first, second] = ['01', '02'].map(
    (day) => `{"day":"2030-01-${day}","n":"0","sum":"00:00:00","count_distinct":0,"max":null}`,
  )
  t.strictSame(await lines(query), [first, second])
  t.strictSame(await lines(`${query}&_after=["2030-01-01"]`), [second])
  t.strictSame(await lines(`${query}&order=day.desc&limit=1`), [second])
  t.strictSame(await lines(`${query}&_having=(count_distinct.gt.0)`), [])
  t.strictSame(await lines(`${query}&and=(at.gte.2030-01-02,at.lt.infinity)`), [second])
  t.strictSame(await lines(`${query}&at=gt.infinity`), [])
  t.strictSame(await lines(`select=shop,at.trunc(day),count()&${EMPTY}`), [])
  const { headers } = await server.get(`/tables/sales?${query}`, { prefer: 'count=exact' })
  t.equal(headers['content-range'], '0-1/2')
})

t.test('a series may be JSON, and an embed may be filled', async (t) => {
  const years = 'at=gte.2022-01-01&at=lt.2025-01-01&change=eq.-1&_fill=true'
  const rows = (await lines(`select=tag,at.trunc(year),count()&${years}`)).map(JSON.parse)
  t.strictSame(
    rows.map(({ tag, count }) => [tag.n, count > 0]),
    [0, 1].flatMap((n) => [
      [n, false],
      [n, true],
      [n, true],
    ]),
  )
  const ofSales = EMPTY.replace(/^|&/g, '$&sales.')
  t.strictSame(
    await server.lines(
      `/tables/shops?select=sales(at.trunc(week)::date,count())&id=eq.3&${ofSales}&_week_start=sunday`,
    ),
    ['{"sales":[{"at":"2029-12-30","count":0}]}'],
  )
})

t.test('columns named _fill and _week_start can be filtered', async (t) => {
  await database.rows('create view odd as select id, id as _fill, id as _week_start from shops')
  t.strictSame(await server.lines('/tables/odd?select=id&_fill=gt.1&_week_start=lt.3'), [
    '{"id":2}',
  ])
})

t.test('what cannot be bucketed or filled is refused', async (t) => {
  const refusals = {
    'select=at.trunc(0m)': /a number of s, m, h or d/,
    'select=at.trunc(10001d)': /at most 10000d/,
    'select=day.trunc(36h)': /whole days/,
    'select=at.trunc(week)&_week_start=sun': /_week_start can only be/,
    'select=at.trunc(day)&_fill=true': /not grouped/,
    'select=shop,count()&_fill=true': /select has none/,
    'select=at.trunc(day),wall.trunc(day),count()&_fill=true': /"at" and "wall"/,
    'select=at.trunc(1s),count()&at=gte.2024-01-01&at=lt.2025-01-01&_fill=true':
      /about 31,622,400 rows, and can make at most 1,000,000/,
    'select=shop,at.trunc(1m),count()&at=gte.2024-01-01&at=lt.2025-01-01&_fill=true':
      /about 1,581,120 rows/,
  }
  for (const [query, message] of Object.entries(refusals)) {
    t.match((await server.get(`/tables/sales?${query}`)).json, { code: 'BAD_QUERY', message })
  }
})
