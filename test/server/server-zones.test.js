import t from 'tap'
import { queryOf } from '../../dist/core/query/parse-query.js'
import { Scope } from '../../dist/db/catalog/scope.js'
import { Databases } from '../../dist/db/connection/databases.js'
import { compileQuery } from '../../dist/db/sql/compile-query.js'
import { explain, nodesOf } from '../../dist/db/sql/explain.js'
import { fromClause } from '../../dist/db/sql/selection.js'
import { tableSource } from '../../dist/db/sql/table-source.js'
import { createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { query } from '../support/http.js'
import { seeded } from '../support/seeded.js'
import { startServer } from '../support/server.js'

const BERLIN = 'Europe/Berlin'
const NEW_YORK = 'America/New_York'
/** By schema: the setting, and the same zone for `at time zone`. */
const CLOCKS = { utc: ['UTC', 'UTC'], east: ['+05:30', '-05:30'], berlin: [BERLIN, BERLIN] }
/** The same rows as `timestamp`, and in a second schema as `timestamptz`. Some times never were. */
const twins = (schema, zone) => `
  create schema ${schema}; create schema ${schema}_tz;
  create table ${schema}.sales as select (row_number() over ())::int as id, 1 as shop, at, case when n % 7 > 0 then at end as paid
    from unnest('{2024-03-30 22:00, 2024-10-26 22:00}'::timestamp[]) as start, generate_series(0, 30) as n,
      lateral (select start + n * interval '15 minutes' + n % 2 * interval '1 microsecond' as at) as moment;
  create table ${schema}_tz.sales as select id, shop, at at time zone '${zone}' as at, paid at time zone '${zone}' as paid from ${schema}.sales;
  create table ${schema}.uploads (id int primary key, at timestamp); create table ${schema}_tz.uploads (id int primary key, at timestamptz);
  ${[schema, `${schema}_tz`]
    .map(
      (
        name,
      ) => `create table ${name}.shops (id int primary key); insert into ${name}.shops values (1);
        alter table ${name}.sales add primary key (id), add foreign key (shop) references ${name}.shops`,
    )
    .join(';')};
  create table ${schema}.log as select timestamp '2023-01-01' + n * interval '10 minutes' as at from generate_series(1, 5000) as n;
  alter table ${schema}.log add primary key (at)`
const database = await createDatabase(`
  ${Object.entries(CLOCKS)
    .map(([schema, [, zone]]) => twins(schema, zone))
    .join(';')};
  create table orders (id int primary key, at timestamptz, total int);
  insert into orders values (1, '2024-01-15Z', 1), (2, '2024-01-31 22:00-05', 10)`)
await database.rows(`alter database ${database.name} set timezone = '${NEW_YORK}'`)

const parsed = async (server, url, headers) => (await server.lines(url, headers)).map(JSON.parse)

/** Those of PostgreSQL's plan for the rows of `log` that a query asks for. */
async function indexConditions(schema, timestampZone, pairs) {
  const databases = new Databases({ connectionString: database.url }, [], {})
  const scope = new Scope(databases, { schema, zones: { timestampZone } })
  try {
    const executor = scope.primary()
    const source = tableSource(await scope.table(executor, 'log'))
    const selection = await compileQuery(executor, source, queryOf(pairs))
    const [plan] = await explain(executor, [`select ${fromClause(selection)}`], selection, {})
    return nodesOf(plan).flatMap((node) => node['Index Cond'] ?? [])
  } finally {
    await databases.end()
  }
}

for (const [schema, [setting]] of Object.entries(CLOCKS)) {
  const reports = scratchFolder({
    'since.sql': `-- param: since timestamp = 2024-10-26T23:30-03:00\nselect id, at from ${schema}.sales where at >= $1 order by id`,
  })
  const server = await startServer(database, {
    schema: [schema, `${schema}_tz`],
    reports,
    'allow-import': true,
    'timestamp-zone': setting,
    'time-zone': schema === 'east' ? NEW_YORK : undefined,
  })
  const AS_INSTANTS = { 'accept-profile': `${schema}_tz` }
  async function assertSame(t, url) {
    const [ours, expected] = [await server.get(url), await server.get(url, AS_INSTANTS)]
    t.strictSame([ours.status, ours.text], [200, expected.text], url)
  }

  t.test(`timestamps in ${setting} give what the same instants give`, async (t) => {
    const { below, pick } = seeded(4)
    const instant = () => {
      const time =
        Date.parse(pick(['2024-03-30T23:00Z', '2024-10-26T23:00Z'])) + below(14) * 900_000
      return new Date(time).toISOString().replace('Z', pick(['Z', 'Z', '', '-01:00']))
    }
    const filter = () =>
      pick([
        `${pick(['', 'not.'])}${pick(['eq', 'gt', 'gte', 'lt', 'lte', 'neq'])}.${instant()}`,
        `${pick(['gt', 'gte', 'lt', 'lte'])}.${instant()}`,
        `in.(${instant()},${instant()})`,
        `${pick(['eq(any)', 'gt(all)'])}.{${instant()},${instant()}}`,
        'is.null',
      ])
    for (let run = 0; run < 80; run++) {
      const shape = pick([
        { order: pick(['at', 'paid.desc', 'id']), _format: pick(['csv', 'sse', 'json']) },
        { order: 'paid', _after: JSON.stringify([instant(), 40]) },
        { order: 'at.desc,id.desc', _after: JSON.stringify([instant(), 20]), limit: 5 },
        { select: 'day:at::date,wall:paid::timestamp,at::text' },
        { select: `at.trunc(${pick(['day', '30m'])}),count(),paid.max()` },
        { select: 'at.trunc(week),count()', _fill: true },
      ])
      const zone = pick([{}, { _tz: NEW_YORK }])
      await assertSame(
        t,
        `/tables/sales${query({ [pick(['at', 'paid'])]: filter(), ...shape, ...zone })}`,
      )
    }
    await assertSame(
      t,
      `/tables/shops?select=sales(at)&sales.order=at.desc&sales.at=lt.${instant()}`,
    )
    await assertSame(t, '/tables/sales.arrow')
  })

  t.test(`a report's timestamps and the listings are instants in ${setting}`, async (t) => {
    for (const since of ['2024-10-26T23:30-03:00', '2024-10-26T20:00']) {
      t.strictSame(
        await server.lines(`/reports/since?since=${since}&_tz=${NEW_YORK}`),
        await server.lines(
          `/tables/sales?select=id,at&at=gte.${since}&_tz=${NEW_YORK}`,
          AS_INSTANTS,
        ),
      )
    }
    const columnsOf = (tables) => tables.find(({ name }) => name === 'sales').columns
    t.strictSame(
      columnsOf(await parsed(server, '/tables')),
      columnsOf(await parsed(server, '/tables', AS_INSTANTS)),
    )
    t.match(await parsed(server, '/reports'), [{ parameters: [{ type: 'timestamptz' }] }])
  })

  t.test(`an import stores the clock of ${setting}`, async (t) => {
    const times = [
      '2024-07-01T10:00:00.123456-04:00',
      '2024-03-31T01:00:00Z',
      '2024-10-27 02:30+01',
      '2024-11-03 01:30',
      '2024-03-10 02:30',
      '2024-01-05',
      '25/12/2024 12:05 AM',
      '1880-01-01T00:53:28+00:53:28',
      '1700000000',
      '-infinity',
    ]
    const post = (ats, headers) =>
      server.post(
        '/tables/uploads?_dates=epoch-s',
        'application/json',
        JSON.stringify(ats.map((at, id) => ({ id, at }))),
        headers,
      )
    const refused = [
      '2024-02-30 10:00',
      'now',
      ...(setting === BERLIN ? ['2024-10-27 02:30+02'] : []),
    ]
    for (const at of refused) t.match((await post([at])).json, { code: 'BAD_RECORD' }, at)
    for (const headers of [{}, AS_INSTANTS]) {
      t.match((await post(times, headers)).json, { inserted: times.length })
    }
    await assertSame(t, '/tables/uploads')
    t.strictSame(
      await parsed(server, '/tables/uploads?select=id&at=in.(2024-01-05,2023-11-14T22:13:20Z)'),
      [{ id: 5 }, { id: 8 }],
    )
  })

  t.test(`filters use the index in ${setting}, and every row is read`, async (t) => {
    const filters = [
      'gte.2023-02-04T12:00Z',
      'lt.2023-01-01T03:00Z',
      'eq.2023-01-02Z',
      'in.(2023-01-02Z,2023-01-03Z)',
      'eq(any).{2023-01-02Z}',
    ]
    for (const at of filters) {
      const conditions = await indexConditions(schema, setting, [['at', at]])
      t.match(conditions, [/\bat [<>=]/], at)
    }
    const { headers, json } = await server.get('/tables/log?_tz=UTC')
    t.equal(headers['rowstream-paging'], setting === BERLIN ? 'cursor' : 'keyset')
    const all = `select at at time zone '${CLOCKS[schema][1]}' as at from ${schema}.log order by 1`
    t.strictSame(
      json.map((row) => JSON.stringify(row)),
      await database.oracle(all),
    )
    const parts = (await server.get('/tables/log/parts?n=3&_tz=UTC')).json
    t.equal(parts.length, 3)
    t.strictSame((await Promise.all(parts.map((url) => parsed(server, url)))).flat(), json)
  })
}

t.test('--time-zone gives a report and a bucket the same months', async (t) => {
  const reports = scratchFolder({
    'monthly.sql':
      "select date_trunc('month', at) as at, sum(total) from orders group by 1 order by 1",
  })
  const BY_MONTH = '/tables/orders?select=at.trunc(month),total.sum()'
  for (const zone of ['database', 'america/new_york', '-05:00']) {
    const server = await startServer(database, { reports, 'time-zone': zone })
    for (const url of ['/reports/monthly', BY_MONTH]) {
      t.strictSame(await parsed(server, url), [{ at: '2024-01-01T00:00:00-05:00', sum: 11 }])
    }
    t.equal((await server.lines(`${BY_MONTH}&_tz=UTC`)).length, 2)
    t.equal((await server.lines(BY_MONTH, { prefer: 'timezone=UTC' })).length, 2)
  }
})

t.test('a setting that names no zone stops the start', async (t) => {
  for (const flag of ['time-zone', 'timestamp-zone']) {
    await t.rejects(
      startServer(database, { [flag]: 'UTC+2' }),
      new RegExp(`--${flag}: There is no time zone`),
    )
  }
})

t.test('an old name works where the zone data has only the new one', async (t) => {
  const pruned = await createDatabase(`
    create table moments as select timestamptz '2024-07-01Z' as at;
    set allow_system_table_mods = on;
    create or replace view pg_catalog.pg_timezone_names as select * from pg_timezone_names()
      where name in ('Asia/Kolkata', 'America/New_York', 'Europe/Brussels', 'Asia/Dhaka')`)
  const server = await startServer(pruned)
  const expected = { 'Asia/Calcutta': '+05:30', 'us/eastern': '-04:00', CET: '+02:00' }
  for (const [zone, offset] of Object.entries(expected)) {
    const [{ at }] = await parsed(server, `/tables/moments?_tz=${zone}`)
    t.equal(at.slice(-6), offset, zone)
  }
  for (const zone of ['BST', 'Asia/Nowhere', 'Asia/Tokyo']) {
    t.match((await server.get(`/tables/moments?_tz=${zone}`)).json, { code: 'BAD_QUERY' }, zone)
  }
})
