import { readFileSync } from 'node:fs'
import t from 'tap'
import { createDatabase } from '../support/database.js'
import { startApp, startServer } from '../support/server.js'

const database = await createDatabase(`
  create domain price as numeric(6, 2);
  create domain day as date;
  create type span as range (subtype = time);
  create type sale as (label text, day date, total numeric(6, 2))`)
const server = await startServer(database, { 'allow-import': true })

const tables = new Map()
async function tableOf(columns) {
  if (!tables.has(columns)) {
    tables.set(columns, `typed_${tables.size}`)
    await database.rows(`create unlogged table ${tables.get(columns)} (${columns})`)
  }
  return tables.get(columns)
}

/** `expected` is the last column as PostgreSQL writes it, or what the refusal must say. */
async function check(t, { columns, body, type = 'text/csv', search = '', expected }) {
  const table = await tableOf(columns)
  const { json } = await server.post(`/tables/${table}?${search}`, type, body)
  const last = columns.split(', ').at(-1).split(' ')[0]
  const stored = await database.column(`delete from ${table} returning ${last}::text`)
  const label = `${columns}: ${JSON.stringify(String(body))} ${search} ${json.message ?? ''}`
  if (expected instanceof RegExp) {
    t.strictSame([json.statusCode, stored], [400, []], label)
    t.match(`${json.message} ${json.hint}`, expected, label)
  } else {
    t.strictSame(stored, [expected].flat(), label)
  }
  return json
}

/** A number goes as JSON, and a string as a CSV cell. */
async function checkValues(t, cases) {
  for (const [type, value, expected, search] of cases) {
    const upload =
      typeof value === 'string'
        ? { body: `id,v\n1,"${value.replaceAll('"', '""')}"\n` }
        : { body: JSON.stringify([{ v: value }]), type: 'application/json' }
    await check(t, { columns: `id int, v ${type}`, ...upload, search, expected })
  }
}

t.test('files from other tools are stored as meant, or refused with an option', async (t) => {
  for (const [name, columns, expected, search] of [
    ['one-column-grouped.csv', 'v int', /_decimal=comma/],
    ['one-column-grouped.csv', 'v int', ['1000', '25000', '750'], '_decimal=comma'],
    ['one-column-grouped.csv', 'v numeric(9,2)', /_decimal=comma/],
    ['one-column-comma.csv', 'v numeric', '12.50', '_decimal=comma'],
    ['money-rounded.csv', 'id int, v money', /rounded.*_round/],
    ['money-rounded.csv', 'id int, v money', '$2.00', '_round=true'],
    ['compact-time.csv', 'id int, v date', /time of day/],
    ['compact-time.csv', 'id int, v timestamp', '2024-01-05 10:30:00'],
    ['timedelta.json', 'id int, v interval', /unit.*_durations/],
    ['timedelta.json', 'id int, v interval', '01:30:00', '_durations=ms'],
    ['zone-abbreviation.csv', 'id int, v timestamptz', /several zones.*_zones=IST/],
    [
      'zone-abbreviation.csv',
      'id int, v timestamptz',
      '2024-01-05 05:00:00+00',
      '_zones=IST:+05:30',
    ],
    ['grouped-int.csv', 'id int, name text, qty int', '1234'],
    ['pm.csv', 'id int, v time', '15:04:00'],
    ['epoch-ms.json', 'id int, v timestamptz', /_dates=epoch-ms/],
    ['epoch-ms.json', 'id int, v timestamptz', '2024-01-05 10:30:00+00', '_dates=epoch-ms'],
  ]) {
    const body = readFileSync(new URL(`../fixtures/import/${name}`, import.meta.url))
    const type = name.endsWith('.json') ? 'application/json' : 'text/csv'
    await check(t, { columns, body, type, search, expected })
  }
})

t.test('a guess that stands is told in a note', async (t) => {
  const point = await check(t, { columns: 'v numeric', body: 'v\n1.234\n', expected: '1.234' })
  t.match(point.notes, [/decimal mark.*_decimal=comma/])
  const expected = '2024-01-05 18:30:00+00'
  const zone = await check(t, {
    columns: 'v timestamptz',
    body: 'v\n2024-01-05 10:30 PST',
    expected,
  })
  t.match(zone.notes, [/PST was read as -08:00/])
  const guarded = { columns: 'v text', body: "v\n'tis\n'+44 20\n'=1\n" }
  const removed = await check(t, { ...guarded, expected: ["'tis", '+44 20', '=1'] })
  t.match(removed.notes, [/apostrophe.*"\+44 20" on line 3.*_csv=raw/])
  t.equal(removed.notes.length, 1)
  const raw = await check(t, {
    ...guarded,
    search: '_csv=raw',
    expected: ["'tis", "'+44 20", "'=1"],
  })
  t.strictSame(raw, { inserted: 3 })
})

t.test('a number keeps its value, and is rounded only on request', (t) =>
  checkValues(t, [
    ['int', '1e+05', '100000'],
    ['int8', '9.007199254740993e15', '9007199254740993'],
    ['int8', '1.23457E+11', /spreadsheet/],
    ['int', '1e999999999', /integer/],
    ['int', '7.0', '7'],
    ['int', '25.000', /_decimal/],
    ['int', '25.000', '25', '_decimal=point'],
    ['int', '1.234', /rounded/],
    ['int', '1e-1', /rounded/],
    ['int', -2.5, '-3', '_round'],
    ['numeric(9,2)', '1,234', '1234.00'],
    ['price', '1.005', /rounded/],
    ['price', '1.005', '1.01', '_round=true'],
    ['money', '$1,234', '$1,234.00'],
    ['money', '($1,234.50)', '-$1,234.50'],
    ['money', '$12,50', '$12.50'],
    ['money', '$1,2,3', /not an amount/],
    ['money', '12.50 €', /currency/],
    ['money', 1e21, /out of range/],
    ['money', 12.5, '$12.50'],
  ]),
)

t.test('no date, time or zone is dropped', (t) =>
  checkValues(t, [
    ['date', '2024-01-05 1030', /time of day/],
    ['date', 'Jan 5 2024 103000', /time of day/],
    ['date', '20240105T0000', '2024-01-05'],
    ['date', '2024-01-05T00:00:00.000Z', '2024-01-05'],
    ['date', '20240105', '2024-01-05'],
    ['timestamp', '2024-01-05 EST', /time zone/],
    ['timestamp', '2024-01-05 +05', /time zone/],
    ['timestamp', '2024-01-05 10:30  +05', /time zone/],
    ['timestamp', '2024-01-05T1030-0500', /time zone/],
    ['timestamp', '2024-01-05T10:30:00Z', '2024-01-05 10:30:00'],
    ['timestamp', 'Friday, January 5, 2024 3:04 p.m.', '2024-01-05 15:04:00'],
    ['timestamp', '5-Jan-2024 10:30', '2024-01-05 10:30:00'],
    ['timestamp(0)', '20240105T103000.7', /digits.*_round/],
    ['timestamp(0)', '2024-01-05 10:30:00.7', '2024-01-05 10:30:01', '_round=true'],
    ['timestamp', '05/Jan/2024:10:30:00 +0000', '2024-01-05 10:30:00'],
    ['time', '2024-01-05 10:30', /its date/],
    ['time', '1899-12-30 10:30:00', '10:30:00'],
    ['time', '1030+05', /time zone/],
    ['time', '12 a. m.', '00:00:00'],
    ['timetz', '2024-01-05 10:30+02', /its date/],
    ['timetz', '10:30', '10:30:00+00'],
    ['timetz', '10:30 CST', /_zones=CST/],
    ['timestamptz', 'Fri Jan  5 10:30:00 CST 2024', '2024-01-05 02:30:00+00', '_zones=cst:08'],
    ['timestamptz', '2024-01-05 10:30 CET', '2024-01-05 09:30:00+00'],
    ['timestamptz', '2024-01-05 10:30 America/Port-au-Prince', '2024-01-05 15:30:00+00'],
    ['timestamptz', '2024-01-05 10:30 CET+1', /east or west/],
    ['timestamptz', '2024-01-05T10:30:00EST-05:00', /east or west/],
    ['timestamptz', '2024-01-05 Q1', /east or west/],
    ['timetz', '10:30 BRT-3', /east or west/],
    ['timestamptz', '2024-01-05 10:30 GMT+1', '2024-01-05 09:30:00+00'],
    ['timestamptz', '2024-01-05 10:30 Etc/GMT-1', '2024-01-05 09:30:00+00'],
    ['timestamptz', 'Jan-05-2024 10:30 EST5EDT', '2024-01-05 15:30:00+00'],
    ['timestamptz', '2024-01-05T10:30:00Z', '2024-01-05 10:30:00+00'],
    ['timestamptz', '2024-01-05T10:30Z', '2024-01-05 10:30:00+00'],
    ['timestamptz', '2024-10-27 02:30 Europe/Berlin', '2024-10-27 01:30:00+00'],
    ['timestamp', '2024-01-05 10:30.5', /hours or minutes/],
    ['time', '10:30.5', '00:10:30.5'],
    ['timestamptz', '2024-01-05 10:30', /_zones takes/, '_zones=IST'],
  ]),
)

t.test('a number is a date or a duration only in a known unit', (t) =>
  checkValues(t, [
    ['timestamptz', 1704450600.25, '2024-01-05 10:30:00.25+00', '_dates=epoch-s'],
    ['timestamptz', '1.7044506e+15', '2024-01-05 10:30:00+00', '_dates=epoch-us'],
    ['timestamptz', 1704450600000, /out of range/, '_dates=epoch-s'],
    ['timestamp', -1, '1969-12-31 23:59:59.999', '_dates=epoch-ms'],
    ['timestamp', '1704450600000000001', /digits/, '_dates=epoch-ns'],
    ['timestamp', '45296.4375', '2024-01-05 10:30:00', '_dates=excel'],
    ['date', 1704412800000, '2024-01-05', '_dates=epoch-ms'],
    ['date', 1704450600000, /time of day/, '_dates=epoch-ms'],
    ['interval', '90', /_durations/],
    ['interval', '0', '00:00:00'],
    ['interval', -1.5, '-00:01:30', '_durations=min'],
    ['interval', 1, /digits/, '_durations=ns'],
    ['interval', '0 days 01:30:00', '01:30:00'],
    ['interval(0)', '1500 ms', /digits/],
    ['interval', '1.5 ms', '00:00:00.0015'],
    ['interval(0)', '0.01 minutes', /digits/],
    ['interval(0)', '0.5 minutes', '00:00:30'],
    ['interval', '0.3333333333333333 hours', '00:20:00'],
    ['interval minute', 1.5, /smaller units/],
    ['interval minute', 'PT1.5M', /smaller units/],
    ['interval minute', '1.5 hours', '01:30:00'],
    ['interval minute', '0.01 h', /smaller units/],
    ['interval hour', '0.3 days', /smaller units/],
    ['interval hour', '0.25 days', '06:00:00'],
    ['interval hour', '0.1 weeks', /smaller units/],
    ['interval month', '1.5 months', /smaller units/],
    ['interval month', 'P1.5M', /smaller units/],
    ['interval month', '1.5 years', '1 year 6 mons'],
    ['interval day', 5, '5 days'],
    ['interval day', '1 day 02:00:00', /smaller units/],
    ['interval year to month', '1 year 2 mons', '1 year 2 mons'],
    ['interval hour to minute', '01:30:00', '01:30:00'],
    ['interval hour to minute', '01:30:05', /smaller units/],
  ]),
)

t.test("other programs' durations are stored as meant, or refused", (t) =>
  checkValues(t, [
    ['interval', '1.02:03:04', '1 day 02:03:04'],
    ['interval', '-1.02:03:04.5000000', '-1 days -02:03:04.5'],
    ['interval', '-01 02:03:04.000000', '-1 days -02:03:04'],
    ['interval', '1h30m0s', '01:30:00'],
    ['interval', '-1h30m0.5s', '-01:30:00.5'],
    ['interval[]', ['-2m30s'], '{-00:02:30}'],
    ['interval', '-1 day, 23:00:00', '-1 days +23:00:00'],
    ['interval', '-1 days +23:00:00', '-1 days +23:00:00'],
    ['interval', '-1 mons +3 days 04:00:00', '-1 mons +3 days 04:00:00'],
    ['interval', '@ 1 day -2 hours ago', '-1 days +02:00:00'],
    ['interval', 'P-1Y2M', '-10 mons'],
    ['interval', '-1 hour 30 minutes', /minus is for all parts/],
    ['interval', '1,5 hours', /comma/],
    ['interval', '1,500 ms', /comma/],
    ['interval', '1h30', /no unit/],
    ['interval', '1y 6m', /months or minutes/],
    ['interval', '6m 2d', /months or minutes/],
    ['interval', '1y 6mon 5m', '1 year 6 mons 00:05:00'],
    ['interval', '1.25 years', '1 year 3 mons'],
    ['interval', '1.1 years', /part of a month.*_round/],
    ['interval', 'P1.1Y', /part of a month/],
    ['interval', '1.1 years', '1 year 1 mon', '_round=true'],
  ]),
)

t.test("a duration that is a number has the file's decimal mark", (t) =>
  checkValues(t, [
    ['interval', '1,5', '01:30:00', '_durations=h'],
    ['interval', '1.500', '00:25:00', '_durations=s&_decimal=comma'],
    ['interval', '1.500', '00:00:01.5', '_durations=s'],
    ['interval', '1,500', /_decimal/, '_durations=s'],
    ['interval', 1.125, '00:00:01.125', '_durations=s&_decimal=comma'],
    ['interval[]', '{1.125}', '{00:00:01.125}', '_durations=s&_decimal=comma'],
  ]),
)

t.test('bytes are not stored as their spelling', (t) =>
  checkValues(t, [
    ['bytea', '0x00FF', '\\x00ff'],
    ['bytea', "X'00FF'", '\\x00ff'],
    ['bytea', '00FF', /_bytes=hex/],
    ['bytea', '00FF', '\\x00ff', '_bytes=hex'],
    ['bytea', 'AP8=', /_bytes=base64/],
    ['bytea', 'AP8=', '\\x00ff', '_bytes=base64'],
    ['bytea', 'A*8=', /does not fit/, '_bytes=base64'],
    ['bytea', '0x', '\\x3078', '_bytes=text'],
    ['bytea', 'hi\\000', '\\x686900'],
  ]),
)

t.test('a name is not cut', (t) =>
  checkValues(t, [
    ['name', 'a'.repeat(63), 'a'.repeat(63)],
    ['name', 'é'.repeat(32), /keeps 63 bytes/],
    ['name[]', ['a'.repeat(64)], /keeps 63 bytes/],
  ]),
)

t.test('the same holds inside arrays, domains, ranges and composites', (t) =>
  checkValues(t, [
    ['int[]', '{{1e+05,NULL},{2.0, 3}}', '{{100000,NULL},{2,3}}'],
    ['price[]', '{1.005}', /rounded/],
    ['money[]', '{$1.999}', /rounded/],
    ['money[]', '{"$1,234.50",-$2.00}', '{"$1,234.50",-$2.00}'],
    ['bytea[]', '{0x00FF,"\\\\x01"}', '{"\\\\x00ff","\\\\x01"}'],
    ['interval[]', [5400000], /_durations/],
    ['day[]', '{20240105T1030}', /time of day/],
    ['day[]', [1704412800000], '{2024-01-05}', '_dates=epoch-ms'],
    ['int4range', '[1,1e+05)', '[1,100000)'],
    ['tstzrange', '["2024-01-05 10:30 IST",)', /_zones/],
    ['span', '[9 a.m.,5 p.m.)', '[09:00:00,17:00:00)'],
    ['daterange[]', '{"[03/04/2024,)",empty}', '{"[2024-04-03,)",empty}', '_dates=dmy'],
    ['sale', '("a, ""b""",,1.005)', /rounded/],
    ['sale', '(f(1,03/04/2024,1)', '("f(1",2024-03-04,1.00)', '_dates=mdy'],
    ['sale', { Total: 1.5 }, '(,,1.50)'],
  ]),
)

t.test('JSON keys are matched as the names in a CSV header are', async (t) => {
  const upload = { columns: 'full_name text', type: 'application/x-ndjson' }
  await check(t, { ...upload, body: '{"Full Name":"a"}\n{"fullName":"b"}', expected: ['a', 'b'] })
  await check(t, { ...upload, body: '{"full_name":"a","fullName":"b"}', expected: /twice/ })
})

t.test("a route's own integers are not read as a thousandth of themselves", async (t) => {
  const body = { type: 'object', properties: { qty: { type: 'integer' } } }
  const { post } = await startApp((app) =>
    app.post('/', { stream: { body } }, async (request) => {
      const quantities = []
      for await (const { qty } of request.body) quantities.push(qty)
      return { quantities }
    }),
  )
  t.match((await post('/', 'text/csv', 'qty\n1.000\n')).json, { code: 'AMBIGUOUS_VALUE' })
  const { json } = await post('/?_decimal=comma', 'text/csv', 'qty\n1.000\n')
  t.strictSame(json, { quantities: [1000] })
})
