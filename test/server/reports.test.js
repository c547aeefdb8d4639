import t from 'tap'
import { createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { query } from '../support/http.js'
import { startServer } from '../support/server.js'

const database = await createDatabase(`
  create table orders as select n as id, (array['paid', 'größe'])[1 + n % 2] as status, n * 1.25 as total, timestamptz '2023-12-30Z' + n * interval '1 hour' as created_at
    from generate_series(1, 3000) n;
  alter table orders add primary key (id);
  create sequence tickets;
  create function wipe() returns int language sql as 'delete from orders returning id'`)

const PLAIN = `-- Orders since a date.
-- param: since date = 2024-01-01
-- param: state text = größe
-- key: id
select id, total, ';' as mark from orders where created_at >= $1 and status = $2`
const utf16 = (text) => Buffer.from(`\ufeff${text}`, 'utf16le')
const SAVED = {
  plain: PLAIN,
  bom: `\ufeff${PLAIN}\n`,
  crlf: `${PLAIN};\n\n`.replaceAll('\n', '\r\n'),
  utf16le: utf16(`${PLAIN};\n`.replaceAll('\n', '\r\n')),
  utf16be: utf16(PLAIN).swap16(),
  windows: Buffer.from(PLAIN, 'latin1'),
  comment: `${PLAIN} -- the end`,
  both: `${PLAIN}; /* done; /* really */ */\n-- bye`,
}
const reports = scratchFolder({
  ...Object.fromEntries(Object.entries(SAVED).map(([name, content]) => [`${name}.sql`, content])),
  'needs.sql':
    '-- param: ids int[]\n-- param: at timestamptz = null\nselect id, $2 as at from orders where id = any($1) order by id desc',
  'deletes.sql': 'select wipe()',
  'counts.sql': "select nextval('tickets')",
  'notes.txt': 'not a report',
})
const { get, lines } = await startServer(database, { reports })
// Inside a report, a day starts at midnight in the database's zone.
const expected = (since, state, tail = 'order by id') =>
  database.oracle(
    `select id, total, ';' as mark from orders where created_at >= $1::timestamp at time zone 'Asia/Kathmandu' and status = $2 ${tail}`,
    [since, state],
  )

t.test('a file gives the same rows however an editor saved it', async (t) => {
  for (const name of Object.keys(SAVED))
    t.strictSame(await lines(`/reports/${name}`), await expected('2024-01-01', 'größe'), name)
})

t.test('the listing has descriptions, parameters, columns and keys', async (t) => {
  const { json } = await get('/reports')
  t.equal(json.length, Object.keys(SAVED).length + 3)
  t.match(
    json.find(({ name }) => name === 'plain'),
    {
      description: 'Orders since a date.',
      parameters: [
        { name: 'since', type: 'date', required: false, default: '2024-01-01' },
        { name: 'state', type: 'text' },
      ],
      columns: [{ name: 'id' }, { name: 'total', json: 'number' }, { name: 'mark' }],
      key: ['id'],
    },
  )
})

t.test('parameters are bound, and the grammar and _after apply to the output', async (t) => {
  t.strictSame(
    await lines(
      `/reports/plain${query({ since: '2024-02-01', state: 'paid', total: 'lt.2000', order: 'id.desc', limit: 50, _after: '[1500]' })}`,
    ),
    await expected(
      '2024-02-01',
      'paid',
      'and total < 2000 and id < 1500 order by id desc limit 50',
    ),
  )
  t.strictSame(await lines(`/reports/plain${query({ state: "' or true --" })}`), [])
  t.strictSame(
    await lines('/reports/needs?ids={1,3}'),
    ['{"id":3,"at":null}', '{"id":1,"at":null}'],
    "without a key, the report's own order stands",
  )
  t.strictSame(await lines('/reports/needs?ids={1}&at=2024-01-01T12:00:00+02:00'), [
    '{"id":1,"at":"2024-01-01T10:00:00+00:00"}',
  ])
})

t.test('a bad request is named', async (t) => {
  for (const [path, statusCode, code, message] of [
    ['needs', 400, 'MISSING_PARAMETER', /"ids"/],
    ['needs?ids=x', 400, 'BAD_VALUE', /"ids"/],
    ['plain?since=03/04/2024', 400, 'AMBIGUOUS_DATE', /"since"/],
    ['plain?sinse=2024-01-01', 400, 'UNKNOWN_COLUMN', /"sinse"/],
    ['needs?ids={1}&_after=[1]', 400, 'NOT_RESUMABLE', /no unique key/],
    ['nope', 404, 'UNKNOWN_REPORT', /"nope"/],
    ['..%2Fplain', 404, 'UNKNOWN_REPORT', /plain/],
  ])
    t.match((await get(`/reports/${path}`)).json, { statusCode, code, message }, path)
})

t.test('a report that tries to write fails', async (t) => {
  for (const name of ['deletes', 'counts'])
    t.equal((await get(`/reports/${name}`)).json.code, 'READ_ONLY')
  t.equal(await database.value('select count(*)::int from orders'), 3000)
})

t.test('a broken file is named at start, with its line', async (t) => {
  for (const [content, line, problem] of [
    ['-- Title\n\nselect id,\n  nope\nfrom orders', 4, /"nope" does not exist/],
    ['-- größe 😀\r\nselect 1\r\nfrom from', 3, /syntax error/],
    ['select 1;\nselect 2', 2, /one statement/],
    ['-- param: a\nselect $1', 1, /name type/],
    ['\n-- param: a nosuchtype\nselect $1', 2, /nosuchtype/],
    ['-- param: a int = x\nselect $1', 1, /"x"/],
    ['-- param: a date = 03/04/2024\nselect $1', 1, /YYYY-MM-DD/],
    ['select\n$1', 2, /\$1 has no/],
    ['-- key: nope\nselect 1 as id', 1, /"nope"/],
    ["select\n'open", 2, /never closed/],
    ['\ndelete from orders', 2, /only reads/],
    ['with gone as (delete from orders returning id) select * from gone', 1, /only reads/],
    ['select 1 as a, 2 as a', 1, /two columns/],
    ['-- nothing', 1, /no query/],
  ]) {
    const error = await startServer(database, {
      reports: scratchFolder({ 'bad.sql': content }),
    }).catch((error) => error)
    t.match(error.message, `bad.sql is broken at line ${line}: `, content)
    t.match(error.message, problem)
  }
  await t.rejects(
    startServer(database, { reports: `${reports}/missing` }),
    /missing cannot be read/,
  )
})
