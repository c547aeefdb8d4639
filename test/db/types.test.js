import { text } from 'node:stream/consumers'
import fc from 'fast-check'
import copyStreams from 'pg-copy-streams'
import t from 'tap'
import { MessageJoiner } from '../../dist/db/wire/message-joiner.js'
import { encodeDataRow, messageEnd } from '../../dist/db/wire/messages.js'
import { ExactDate } from '../../dist/core/json/exact-date.js'
import { CsvSplitter } from '../../dist/src/formats/csv/splitter.js'
import { createDatabase } from '../support/database.js'
import { query } from '../support/http.js'
import { startProxy } from '../support/proxy.js'
import { startServer } from '../support/server.js'
import { seeded } from '../support/seeded.js'

const database = await createDatabase(
  "create type colour as enum ('red', 'a \"b\"'); create type pair as (at timestamptz, tags text[]); create domain stamp as timestamptz",
)
/** Multiranges, an infinite numeric and an exact `extract` came with PostgreSQL 14. */
const before14 = await database.value("select current_setting('server_version_num')::int < 140000")
const { below: random } = seeded(1)
const proxy = await startProxy(database.url, () => ({
  piece: () => 1 + random(random(3) ? 24 : 900),
}))
const direct = await startServer(database, { 'allow-import': true })
const split = await startServer(proxy)

const int = (min, max) => fc.integer({ min, max })
const big = (bits) => fc.bigInt({ min: -(2n ** bits), max: 2n ** bits - 1n })
const join =
  (template) =>
  (...parts) =>
    fc.tuple(...parts).map((values) => template(...values))
const or = (arbitrary, ...constants) =>
  fc.oneof({ arbitrary, weight: 5 }, fc.constantFrom(...constants))
const pad = (number, width) => String(number).padStart(width, '0')
const words = fc
  .string({
    unit: fc.oneof(
      fc.string({ unit: 'binary', minLength: 1, maxLength: 1 }),
      fc.constantFrom(...'"\\\n\r\t\x01\x1e\x7f,\'=-. a'),
    ),
    maxLength: 40,
  })
  .map((value) => value.replaceAll('\0', ''))
const day = (maxYear) =>
  join((y, m, d) => `${pad(y, 4)}-${pad(m, 2)}-${pad(d, 2)}`)(
    fc.oneof(int(1, 4000), int(1600, 2400), int(1, maxYear)),
    int(1, 12),
    int(1, 28),
  )
const clock = join((h, m, s, f) => `${pad(h, 2)}:${pad(m, 2)}:${pad(s, 2)}.${pad(f, 6)}`)(
  int(0, 23),
  int(0, 59),
  int(0, 59),
  or(int(0, 999_999), 0, 500_000),
)
const date = or(
  fc.oneof(
    day(5_874_000),
    day(4700).map((value) => `${value} BC`),
  ),
  'infinity',
  '-infinity',
  '2000-02-29',
  '1900-03-01',
  '0001-01-01',
  '0001-12-31 BC',
  '4714-11-24 BC',
)
const moment = or(
  fc.oneof(
    join((d, c) => `${d} ${c}`)(day(294_000), clock),
    join((d, c) => `${d} ${c} BC`)(day(4700), clock),
  ),
  'infinity',
  '-infinity',
  '1999-12-31 23:59:59.999999',
  '294276-12-31 23:59:59.999999',
)
const float = (arbitrary) => arbitrary.map((value) => (Object.is(value, -0) ? '-0' : value))
const decimal = or(
  join((a, b) => `${a}.${b}`)(big(120n), fc.nat()),
  'NaN',
  ...(before14 ? [] : ['Infinity', '-Infinity']),
  '0.000',
  '1e-30',
)
const json = fc
  .tuple(fc.jsonValue({ maxDepth: 2 }), int(0, 2))
  .map(([value, indent]) => JSON.stringify([value], null, indent))
  .filter((value) => !/\\u(0000|d)/.test(value))
const point = join((x, y) => `(${x},${y})`)(
  fc.float({ min: -1e6, max: 1e6, noNaN: true }),
  int(-9, 9),
)
const hex = (bytes) =>
  fc
    .uint8Array({ minLength: bytes, maxLength: bytes ?? 20 })
    .map((value) => Buffer.from(value).toString('hex'))
const arrayOf = (item) =>
  fc
    .array(fc.option(item), { maxLength: 3 })
    .map(
      (items) =>
        `{${items.map((value) => (value === null ? 'NULL' : `"${String(value).replace(/["\\]/g, '\\$&')}"`))}}`,
    )
const from = (bound) =>
  or(
    bound.map((value) => `["${value}",)`),
    'empty',
  )
const bits = fc.nat().map((value) => value.toString(2))

const TYPES = {
  bool: fc.boolean(),
  int2: big(15n),
  int4: big(31n),
  int8: fc.oneof(big(63n), big(54n), big(33n)),
  oid: fc.nat(),
  float4: float(fc.float()),
  float8: float(fc.double()),
  numeric: decimal,
  'numeric(12,2)': int(-1e6, 1e6),
  money: int(-1e6, 1e6),
  text: words,
  varchar: words,
  'char(45)': words,
  name: fc.string(),
  '"char"': fc.constantFrom('a', '"', '\\'),
  bytea: hex().map((value) => `\\x${value}`),
  uuid: hex(16),
  date,
  timestamp: moment,
  timestamptz: moment,
  stamp: moment,
  time: clock,
  timetz: join((c, z) => `${c}-${pad(z, 2)}:30`)(clock, int(0, 12)),
  interval: join((m, d, c) => `${m} months ${d} days ${c}`)(int(-999, 999), int(-999, 999), clock),
  json,
  jsonb: json,
  jsonpath: fc.nat(9).map((n) => `$.a[${n}] ? (@ > 1)`),
  inet: fc.oneof(fc.ipV4(), fc.ipV6()),
  cidr: fc.ipV4(),
  macaddr: hex(6),
  macaddr8: hex(8),
  varbit: bits,
  'bit(32)': bits.map((value) => pad(value, 32)),
  point,
  line: fc.nat().map((n) => `{1,${n},3}`),
  lseg: join((a, b) => `[${a},${b}]`)(point, point),
  box: join((a, b) => `${a},${b}`)(point, point),
  path: point.map((a) => `[${a},(1,1)]`),
  polygon: point.map((a) => `(${a},(1,1),(2,0))`),
  circle: point.map((a) => `<${a},2>`),
  tsvector: fc.lorem(),
  tsquery: fc.lorem().map((value) => value.replaceAll(' ', '&')),
  pg_lsn: hex(4).map((value) => `1/${value}`),
  xid: fc.nat(),
  xid8: fc.nat(),
  cid: fc.nat(),
  tid: fc.nat().map((n) => `(${n},1)`),
  pg_snapshot: int(3, 99).map((n) => `${n}:200:`),
  regtype: fc.constantFrom('int4', 'text[]'),
  int4range: from(int(-99, 99)),
  int8range: from(big(60n)),
  numrange: from(big(90n)),
  daterange: from(day(9999)),
  tsrange: from(moment),
  tstzrange: from(moment),
  int4multirange: int(5, 99).map((n) => `{[1,3),[${n},)}`),
  tstzmultirange: day(9999).map((value) => `{[${value},)}`),
  colour: fc.constantFrom('red', 'a "b"'),
  pair: moment.map((value) => `("${value}","{a,NULL}")`),
  'int8[]': or(arrayOf(big(63n)), '{{1,2},{3,4}}'),
  'text[]': arrayOf(words),
  'float8[]': arrayOf(float(fc.double())),
  'timestamptz[]': arrayOf(moment),
  'jsonb[]': arrayOf(json),
  'pair[]': arrayOf(fc.constant('(,{})')),
  'box[]': fc.constant('{(1,1),(0,0);(2,2),(1,1)}'),
  int8multirange: big(60n).map((n) => `{[${n},)}`),
  nummultirange: big(90n).map((n) => `{(,${n}.5]}`),
  datemultirange: day(9999).map((value) => `{[${value},)}`),
  tsmultirange: moment.map((value) => `{["${value}",)}`),
  txid_snapshot: int(3, 99).map((n) => `${n}:200:`),
  aclitem: fc.constantFrom('=r/postgres', 'postgres=a*w/postgres'),
  ...Object.fromEntries(
    Object.entries({
      regclass: ['pg_class', 'pg_type'],
      regproc: ['now', 'pi'],
      regprocedure: ['abs(int4)', 'abs(int8)'],
      regoper: ['||/', '|/'],
      regoperator: ['+(int4,int4)', '-(int4,int4)'],
      regconfig: ['simple', 'english'],
      regdictionary: ['simple', 'english_stem'],
      regnamespace: ['public', 'pg_catalog'],
      regrole: ['postgres', 'pg_monitor'],
      regcollation: ['"C"', '"POSIX"'],
    }).map(([type, names]) => [type, fc.constantFrom(...names)]),
  ),
}
if (await database.value("select setting ~ 'libxml' from pg_config where name = 'CONFIGURE'"))
  TYPES.xml = fc.lorem().map((value) => `<a b="c">${value}</a>`)
if (before14)
  for (const type of Object.keys(TYPES).filter((name) => name.endsWith('multirange')))
    delete TYPES[type]
const UNORDERED =
  /^(json|xml|point|line|lseg|box|path|polygon|circle|xid$|cid|pg_snapshot|txid_snapshot|aclitem)/

async function copyAsCsv(table) {
  const client = await database.pool.connect()
  return text(
    client.query(
      copyStreams.to(`copy (select * from ${table} order by id) to stdout (format csv, header)`),
    ),
  ).finally(() => client.release())
}

for (const [index, [type, arbitrary]] of Object.entries(TYPES).entries()) {
  t.test(`random values of ${type} are exact in every direction`, async (t) => {
    const table = `t${index}`
    const values = fc.sample(fc.option(arbitrary.map(String), { freq: 12 }), {
      seed: index,
      numRuns: 150,
    })
    await database.rows(`create table ${table} (id serial primary key, value ${type})`)
    await database.rows(
      `insert into ${table} (value) select cast(value as ${type}) from unnest($1::text[]) as value`,
      [values],
    )
    const expected = await database.oracle(`select * from ${table} order by id`)
    t.strictSame(await direct.lines(`/tables/${table}`), expected, 'JSON equals to_json')
    t.strictSame(await split.lines(`/tables/${table}`), expected, 'however the bytes are split')

    const cells = (csv) => new CsvSplitter(',').push(csv, true).rows
    t.strictSame(
      cells((await direct.get(`/tables/${table}?_format=csv&_csv=raw`)).text),
      cells(await copyAsCsv(table)),
      'CSV equals COPY',
    )

    await database.rows(`create table ${table}_back (like ${table})`)
    for (const format of ['ndjson', 'csv']) {
      await database.rows(`truncate ${table}_back`)
      const { headers, bytes } = await direct.get(`/tables/${table}?_format=${format}`)
      t.equal(
        (await direct.post(`/tables/${table}_back`, headers['content-type'], bytes)).text,
        '{"inserted":150}',
      )
      t.strictSame(
        await database.oracle(`select * from ${table}_back order by id`),
        expected,
        `${format} imports back`,
      )
    }

    if (UNORDERED.test(type)) return
    const ordered = await database.oracle(`select * from ${table} order by value desc, id`)
    for (const cut of [20, 75, 130])
      t.strictSame(
        await direct.lines(
          `/tables/${table}${query({ order: 'value.desc', _after: ordered[cut] })}`,
        ),
        ordered.slice(cut + 1),
        '_after',
      )
  })
}

const EDGES = {
  'every day of 400 years, and the years around 1 and 10000': `select date '1900-01-01' + n as value from generate_series(0, 146097) n
    union all select start + n from generate_series(-800, 800) n, unnest(array[date '0001-01-01', '10000-01-01']) as start`,
  'every minute of a day, with fractions of each length':
    "select timestamptz '1999-12-31Z' + n * interval '60.01 seconds' + 10 ^ (n % 6) * interval '1 microsecond' as value from generate_series(0, 1500) n",
  'integers around each power of two and of ten': `select (sign * (base ^ n + near))::int8 as value
    from unnest('{2,10}'::numeric[]) as base, generate_series(0, 62) n, generate_series(-1, 1) near, unnest('{-1,1}'::int[]) as sign where base ^ n < 9e18
    union all select generate_series(-10001, 10001)`,
  'text of each short length, with each odd character at each place, between NULLs': `select null::int as before, value, to_jsonb(value) as json, null::int as after
    from generate_series(0, 18) as length, generate_series(0, length) as place, unnest(array['', '"', '\\', '""', e'\\n', e'\\x01', e'\\x1f ', '#!]', e'\\x7f', 'é', '😀']) as odd,
      concat(left('abcdefghijklmnopqr', place), odd, left('ABCDEFGHIJKLMNOPQR', length - place)) as value`,
}

for (const [index, [name, sql]] of Object.entries(EDGES).entries()) {
  t.test(`JSON and CSV are PostgreSQL's own for ${name}`, async (t) => {
    await database.rows(
      `create table edge${index} as select row_number() over () as id, * from (${sql}) as edges; alter table edge${index} add primary key (id)`,
    )
    const firstDifference = (found, wanted) =>
      wanted
        .concat(found.slice(wanted.length))
        .find((line, at) => line !== found[at] || at >= wanted.length)
    t.equal(
      firstDifference(
        await direct.lines(`/tables/edge${index}`),
        await database.oracle(`select * from edge${index} order by id`),
      ),
      undefined,
    )
    const csv = (await direct.get(`/tables/edge${index}?_format=csv&_csv=raw`)).text
    t.equal(
      firstDifference(csv.split(/\r?\n/), (await copyAsCsv(`edge${index}`)).split('\n')),
      undefined,
    )
  })
}

// Whole seconds and their fraction apart, since before PostgreSQL 14 `extract` gives a double.
const MILLISECONDS = `case when isfinite(instant)
  then round(extract(epoch from date_trunc('second', instant))) * 1000 + extract(microseconds from instant)::int % 1000000 / 1000
  else extract(epoch from instant) end::float8`

t.test(
  'as an object, a date or time is the right instant and writes itself as to_json does',
  async (t) => {
    const client = await database.pool.connect()
    t.teardown(() => client.release(true))
    for (const [type, zone] of [
      ['date', 'UTC'],
      ['timestamp', 'UTC'],
      ['timestamptz', 'UTC'],
      ['timestamptz', 'America/St_Johns'],
      ['timestamptz', 'Europe/Amsterdam'],
    ]) {
      await client.query(`set timezone = '${zone}'`)
      const { rows } = await client.query(
        `select value::text as text, to_json(value) as json, ${MILLISECONDS} as time from unnest($1::${type}[]) as value, cast(value as timestamptz) as instant`,
        [
          fc.sample(
            moment.filter((value) => !value.startsWith('294')),
            { seed: 3, numRuns: 400 },
          ),
        ],
      )
      t.strictSame(
        rows.map(({ text }) => [new ExactDate(text).toJSON(), new ExactDate(text).getTime()]),
        rows.map(({ json, time }) => [json, new Date(time).getTime()]),
        `${type} in ${zone}`,
      )
    }
  },
)

t.test('messages are put together whatever the split', async (t) => {
  fc.assert(
    fc.property(
      fc.array(fc.array(fc.option(fc.string({ size: 'medium' })))),
      fc.infiniteStream(int(1, 40)),
      (rows, sizes) => {
        const whole = Buffer.concat(rows.map(encodeDataRow))
        const seen = []
        const joiner = new MessageJoiner((bytes, at, end) => {
          for (let next; (next = messageEnd(bytes, at, end)) <= end; at = next)
            seen.push(Buffer.from(bytes.subarray(at, next)))
          return at
        })
        for (let at = 0; at < whole.length;) {
          const piece = whole.subarray(at, (at += sizes.next().value))
          joiner.push(piece, piece.length)
        }
        return seen.length === rows.length && Buffer.concat(seen).equals(whole)
      },
    ),
    { seed: 1, numRuns: 500 },
  )
  t.pass()
})
