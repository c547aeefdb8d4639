import t from 'tap'
import { createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { query } from '../support/http.js'
import { startServer } from '../support/server.js'

const database = await createDatabase(`
  create table moments (id int primary key, at timestamptz unique not null, wall timestamp unique not null, day date, clock time, span tstzrange, walls tsrange);
  insert into moments select id, at, at, at, at::time, tstzrange(at, null), tsrange(at::timestamp, null)
    from generate_series(0, 23) as id, lateral (select timestamptz '2025-03-01Z' + id * interval '1 hour' as at) as moment;
  create table imported (at timestamptz)`)
const reports = scratchFolder({
  'at.sql': '-- param: given timestamptz\nselect id from moments where at = $1',
  'wall.sql': '-- param: given timestamp\nselect id from moments where wall = $1',
})
const server = await startServer(database, { reports, 'allow-import': true })
const ids = async (url) => (await server.lines(url)).map((line) => JSON.parse(line).id)
const refusal = async (url) => (await server.get(url)).json

const EIGHT_IN_UTC = [
  'Sat Mar 01 2025 09:00:00 GMT+0100',
  'Sat Mar 01 2025 09:00:00 GMT+0100 (Central European Standard Time)',
  'Sat Mar 01 2025 03:00:00 GMT-0500 (heure normale de l’Est (Amérique du Nord))',
  'Sat Mar 01 2025 13:30:00 GMT+0530 (GMT+05:30)',
  'Sat, 01 Mar 2025 08:00:00 GMT',
  'Sat, 01 Mar 2025 09:00:00 +0100',
  'Sat Mar 1 08:00:00 UTC 2025',
  '2025-03-01 09:00 UTC+1',
  '2025-03-01T13:30:00UTC+05:30',
  '2025-03-01 03:00 GMT-5',
  '2025-03-01 09:00 Etc/GMT-1',
  '2025-03-01 09:00 CET',
  '2025-03-01 00:00 PST',
  '2025-03-01 8 a.m.',
  '01/Mar/2025:09:00:00 +0100',
  '20250301T090000+0100',
]

t.test('a filter and a parameter read a time as an import does', async (t) => {
  for (const at of EIGHT_IN_UTC) {
    await server.post('/tables/imported', 'application/json', JSON.stringify([{ at }]))
    const stored = await database.column('delete from imported returning at::text')
    t.strictSame(stored, ['2025-03-01 08:00:00+00'], `${at} is imported`)
    const urls = [
      `/tables/moments${query({ at: `eq.${at}` })}`,
      `/tables/moments${query({ at: `eq.${at}`, _tz: at.endsWith('a.m.') ? 'UTC' : '+09:00' })}`,
      `/tables/moments${query({ at: `in.("${at}")` })}`,
      `/tables/moments${query({ at: `eq(any).{"${at}",NULL}` })}`,
      `/tables/moments${query({ span: `eq.["${at}",)` })}`,
      `/reports/at${query({ given: at })}`,
      `/tables/moments?at=eq.${encodeURI(at)}`,
    ]
    for (const url of urls) t.strictSame(await ids(url), [8], url)
  }
})

t.test('what an import finds ambiguous, a filter does too', async (t) => {
  const doubts = {
    '2025-03-01 09:00 CET+1': /east or west/,
    '2025-03-01 09:00 IST': /several zones/,
    '2025-03-01 09:00.5': /hours or minutes/,
    '01-Mar-25': /no full year/,
  }
  for (const [at, message] of Object.entries(doubts)) {
    const expected = { code: 'AMBIGUOUS_DATE', message }
    t.match(await refusal(`/tables/moments?at=gte.${encodeURI(at)}`), expected, at)
    t.match(await refusal(`/reports/at${query({ given: at })}`), expected, at)
  }
})

t.test('an offset that a type would ignore is refused, also once a plan is known', async (t) => {
  for (const zero of ['', 'Z', '+00:00', '-00', ' UTC', ' GMT+0000']) {
    const wall = `2025-03-01T08:00:00${zero}`
    t.strictSame(await ids(`/tables/moments${query({ wall: `eq.${wall}` })}`), [8])
    t.strictSame(await ids(`/reports/wall${query({ given: wall })}`), [8])
  }
  for (const zone of ['-05:00', '+01', ' America/New_York', ' EST', ' GMT+0100']) {
    const wall = `2025-03-01T08:00:00${zone}`
    const urls = [
      `/tables/moments${query({ wall: `eq.${wall}` })}`,
      `/tables/moments?wall=eq.${encodeURI(wall)}`,
      `/tables/moments${query({ or: `(id.eq.1,wall.in.(${wall}))` })}`,
      `/tables/moments${query({ walls: `ov.[${wall},)` })}`,
      `/tables/moments${query({ order: 'wall', _after: JSON.stringify([wall]) })}`,
      `/reports/wall${query({ given: wall })}`,
    ]
    for (const url of urls) {
      t.match(await refusal(url), { statusCode: 400, hint: /--timestamp-zone/ }, url)
    }
  }
  t.match(await refusal('/tables/moments?clock=eq.08:00-05'), { code: 'BAD_VALUE' })
})

t.test('a date is the day that a JavaScript Date shows', async (t) => {
  const day = 'eq.Sat Mar 01 2025 00:00:00 GMT+0100 (Central European Standard Time)'
  t.strictSame(await ids(`/tables/moments${query({ day, limit: 1 })}`), [0])
})
