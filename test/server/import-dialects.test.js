import { readFileSync } from 'node:fs'
import { gzipSync } from 'node:zlib'
import t from 'tap'
import { createDatabase } from '../support/database.js'
import { cli } from '../support/process.js'
import { startApp, startServer } from '../support/server.js'

const database = await createDatabase(`
  create table people (id int, name text);
  create table stock (id int, name text, qty int default 7);
  create table pairs (a text, b text);
  create table words (word text);
  create table amounts (v numeric);
  create table blobs (id int, data bytea)`)
const server = await startServer(database, { 'allow-import': true })
const CSV = 'text/csv'
const JSON_TYPE = 'application/json'
const NDJSON = 'application/x-ndjson'
const sample = (name) => readFileSync(`test/fixtures/import/${name}`)
const latin1 = (text) => Buffer.from(text, 'latin1')

/** The rows of a table, each as an array, which are then deleted. */
async function takeRows(table) {
  const rows = await database.column(`delete from ${table} x returning to_json(x)`)
  return rows.map(Object.values)
}

/** `target` is a table and a query. Without `note`, the answer must have none. */
async function gives(t, target, body, rows, { type = CSV, note } = {}) {
  const { json } = await server.post(`/tables/${target}`, type, body)
  const label = `${target} ${JSON.stringify(String(body).slice(0, 60))} ${json.message ?? ''}`
  t.strictSame(await takeRows(target.split('?')[0]), rows, label)
  if (note) t.match(json.notes?.join(' '), note, label)
  else t.strictSame(json, { inserted: rows.length }, label)
}

async function refuses(t, target, body, cause, type = CSV) {
  const { status, json } = await server.post(`/tables/${target}`, type, body)
  t.match(`${status} ${json.message} ${json.hint}`, new RegExp(`^4\\d\\d .*${cause.source}`))
  t.strictSame(await takeRows(target.split('?')[0]), [])
}

t.test('a quote that may be plain text does not join rows unnoticed', async (t) => {
  const rows = [
    [1, '"Heroes'],
    [2, 'Low'],
    [3, 'Single 12"'],
  ]
  await refuses(t, 'people', sample('bare-quotes.tsv'), /Line 2.*_quoting=none/)
  await gives(t, 'people?_quoting=none', sample('bare-quotes.tsv'), rows)
  await refuses(t, 'stock', 'id|name|qty\n1|"a|5\n2|b"|6\n', /_quoting=none/)
  await refuses(t, 'people', 'id\tname\n1\t"Heroes" live\n', /_quoting=none/)
  await gives(t, 'people?_quoting=double', 'id\tname\n1\t"a\n2\tb"\n', [[1, 'a\n2\tb']])
  await gives(t, 'people', 'id\tname\n1\t"a\nb"\n', [[1, 'a\nb']])
  await gives(t, 'people', 'id,name\n1,"a\n2,b"\n', [[1, 'a\n2,b']], { note: /joins lines/ })
})

t.test("COPY's text format is read on request, and not taken for plain text", async (t) => {
  await refuses(t, 'people', sample('copy-text.tsv'), /Line 2.*_quoting=copy/)
  await gives(t, 'people?_quoting=copy', sample('copy-text.tsv'), [
    [1, null],
    [2, 'a\\b'],
  ])
  await refuses(t, 'people', 'id\tname\n1\ttwo\\nlines\n', /_quoting=copy/)
  await gives(t, 'people', 'id\tname\n1\tC:\\temp\\new\n', [[1, 'C:\\temp\\new']])
  await gives(t, 'people?_quoting=copy', '1\t\n2\t\\\\N\n3\t\\303\\xa9\\t"\n4\t\'=1\n\\.\n', [
    [1, ''],
    [2, '\\N'],
    [3, 'é\t"'],
    [4, "'=1"],
  ])
  await gives(t, 'words?_quoting=copy', 'a\n\n\\N\n', [['a'], [''], [null]])
})

t.test('a header is checked even if no row follows', async (t) => {
  await refuses(t, 'people', sample('header-only.csv'), /Line 1.*"zzz".*columns=id,name/)
  await refuses(t, 'people', 'id;name;zzz', /"zzz"/)
  await gives(t, 'people', 'id,name\n', [])
})

t.test('a code page is refused with a suggestion, or guessed with a note', async (t) => {
  const note = /windows-1252.*_encoding/
  await refuses(t, 'people', sample('cp949.csv'), /_encoding.*may be euc-kr/)
  await gives(t, 'people?_encoding=cp949', sample('cp949.csv'), [[1, '김민수']])
  await refuses(t, 'people', latin1('id,name\n1,\xb2\xb9\xb6\xa1\n'), /_encoding/)
  await gives(t, 'people', sample('cp1250.csv'), [[1, 'Czêstochowa']], { note })
  await gives(t, 'people?_encoding=cp1250', sample('cp1250.csv'), [[1, 'Częstochowa']])
  for (const name of ['você', 'De Amerikanske Jomfruøer ligger øst for Puerto Rico og er små'])
    await gives(t, 'people', latin1(`id,name\n1,${name}\n`), [[1, name]], { note })
  // Whether Node knows this syllable depends on its version.
  await server.post('/tables/people?_encoding=cp949', CSV, latin1('id,name\n1,\x8c\x63\n'))
  for (const [, name] of await takeRows('people')) t.equal(name, '똠')
})

t.test('an index, row names and a title are skipped with a note', async (t) => {
  const note = /skipped as an index/
  for (const body of [
    sample('pandas-index.csv'),
    'Unnamed: 0,id,name\n0,1,Ann\n',
    ',,id,name\nx,0,1,Ann\n',
    '"","id","name"\n"1",1,"Ann"\n',
    '"id"\t"name"\n"1"\t1\t"Ann"\n',
    '"id" "name"\n"Mazda RX4" 1 "Ann"\n',
  ])
    await gives(t, 'people', body, [[1, 'Ann']], { note })
  await refuses(t, 'people', 'id\tname\n7\t1\tAnn\n', /_index=skip/)
  await gives(t, 'people?_index=skip', 'id\tname\n7\t1\tAnn\n', [[1, 'Ann']])
  await gives(t, 'people?_quoting=backslash', '"id" "name"\n1 "a \\"b\\""\n', [[1, 'a "b"']])
  await gives(t, 'people', 'Staff\n\nid,name\n1,Ann\n', [[1, 'Ann']], { note: /title: "Staff"/ })
})

t.test('a word for a missing value is NULL only where it can be nothing else', async (t) => {
  await gives(t, 'stock', sample('null-marker.csv'), [[1, 'A', null]], { note: /"NA".*NULL/ })
  await gives(t, 'stock', 'id,name,qty\n1,NA,#N/A\n', [[1, 'NA', null]], { note: /#N\/A/ })
  await gives(
    t,
    'people',
    '"id","name"\n1,NA\n2,"b"\n',
    [
      [1, null],
      [2, 'b'],
    ],
    { note: /NULL/ },
  )
  await gives(t, 'people', 'id,name\n1,NULL\n', [[1, 'NULL']], { note: /_null=NULL/ })
  await refuses(t, 'stock', 'id,name,qty\n1,NA,2\n2,b,NA\n', /Line 2, field "name".*_null=NA/)
  await refuses(t, 'people', '"id","name"\n1,NA\n2,DE\n', /_null=NA/)
  await gives(t, 'people?_null=""', '"id","name"\n1,NA\n2,DE\n', [
    [1, 'NA'],
    [2, 'DE'],
  ])
  await gives(t, 'stock?_null=-', 'id,name,qty\n1,-,-\n2,"-",3\n', [
    [1, null, null],
    [2, '-', 3],
  ])
})

t.test('JSON records may be spread over lines, whatever the type says', async (t) => {
  const rows = [
    [1, null],
    [2, null],
  ]
  for (const type of [NDJSON, JSON_TYPE]) {
    for (const body of [
      sample('jq-pretty.ndjson'),
      '{"id":1}\n{\r\n"id":2\r\n}',
      '{"id":1}{"id":2}',
      '{"id":1}\n\ufeff{"id":2}\n',
      '[\n  {\n    "id": 1\n  },\n  {"id":2}\n]\n',
    ])
      await gives(t, 'people', body, rows, { type })
    await refuses(t, 'people', '\n{\n"id":1\n}\n{\n"id":2,\n', /Line 5.*not valid JSON/, type)
  }
  await gives(t, 'people', '{"id":1}', [[1, null]], { type: JSON_TYPE })
  await refuses(t, 'people?columns=id', '{"data":[{"id":1}]}', /_path/, JSON_TYPE)
  await refuses(t, 'people', '{"id":{"0":1},"name":{"0":"a"}}', /orient="records"/, JSON_TYPE)
})

t.test('a file of one column has no delimiter', async (t) => {
  for (const target of ['amounts', 'amounts?_decimal=comma'])
    await gives(t, target, sample('one-column-comma.csv'), [[12.5]])
  await gives(t, 'amounts', 'v\n1,234,567.5\n', [[1234567.5]])
  await refuses(t, 'words', 'word\nSmith, Ann\n', /_delimiter=tab/)
  await gives(t, 'words?_delimiter=tab', 'word\nSmith, Ann\n', [['Smith, Ann']])
  await gives(t, 'people?_delimiter=:', 'id:name\n1:a,b\n', [[1, 'a,b']])
})

t.test('columns= takes only the fields that it names', async (t) => {
  await refuses(t, 'people', sample('extra-column.csv'), /"remarks".*columns=id,name/)
  await gives(t, 'people?columns=id,name', sample('extra-column.csv'), [[1, 'A']])
  await gives(t, 'people?columns=name', 'w,x,x,Name,z\n1,2,3,A,5\n', [[null, 'A']])
  await gives(t, 'people?columns=name,id&_header=none', 'A;1\n', [[1, 'A']])
  await refuses(t, 'people?columns=id,nope', 'id\n1\n', /"nope"/)
  await refuses(t, 'people?columns=id,name', 'id\n1\n', /"name", but the header/)

  const target = 'stock?columns="id","qty"'
  const body = '[{"ID":1,"name":"a","x":{}},{"id":2,"qty":3}]'
  await gives(
    t,
    target,
    body,
    [
      [1, null, null],
      [2, null, 3],
    ],
    { type: JSON_TYPE },
  )
  await server.post(`/tables/${target}`, JSON_TYPE, body, { prefer: 'missing=default' })
  t.strictSame(await takeRows('stock'), [
    [1, null, 7],
    [2, null, 3],
  ])
})

t.test('a repeated header does not become a row', async (t) => {
  const note = /header is repeated/
  await gives(
    t,
    'people',
    'id,name\n1,a\nid,name\n2,b\n',
    [
      [1, 'a'],
      [2, 'b'],
    ],
    { note },
  )
  await gives(t, 'pairs', '\ufeff"a","b"\n\ufeff"a","b"\nx,y\n', [['x', 'y']], { note })
  await refuses(t, 'pairs', 'a,b\nx,y\na,b\n', /Line 3.*_header=repeated/)
  await gives(t, 'pairs?_header=repeated', 'a,b\nx,y\na,b\n', [['x', 'y']], { note })
  await gives(t, 'pairs?_header=first', 'a,b\na,b\n', [['a', 'b']])
  await refuses(t, 'pairs?_header=repeated', 'a,b\nx,y\nb,a\ny,x\n', /another order/)
})

t.test('a footer is named as such, and left out on request', async (t) => {
  for (const [table, body, row] of [
    ['people', 'id|name\n1|a\n(1 row)\n', [1, 'a']],
    ['words', 'word\na\n(1 row)\n', ['a']],
    ['stock', 'id,name,qty\n1,a,2\nTotal,,2\n\n', [1, 'a', 2]],
    ['people', 'id,name\n1,a\nPrinted on Monday\n', [1, 'a']],
  ]) {
    await refuses(t, table, body, /Line 3.*footer.*_footer=1/)
    await gives(t, `${table}?_footer=1`, body, [row])
  }
  await gives(t, 'stock', 'id,name,qty\n,Total,2\n', [[null, 'Total', 2]], { note: /_footer=1/ })
  await refuses(t, 'people', ' id | name \n----+------\n  1 | a\n', /psql with --csv/)
})

t.test('a file of another kind is named as what it is', async (t) => {
  for (const [format, cause] of [
    ['xlsx', /xlsx/],
    ['parquet', /Parquet/],
    ['arrow', /Arrow/],
  ]) {
    const { bytes } = await server.get(`/tables/people?_format=${format}`)
    await refuses(t, 'people', bytes, cause)
    await refuses(t, 'people', gzipSync(bytes), cause, NDJSON)
  }
  await refuses(t, 'people', '[{"id":1,"name":"a"}]', /looks like JSON/)
  for (const type of [NDJSON, JSON_TYPE])
    await refuses(t, 'people', '"id","name"\n1,a\n', /may be CSV/, type)
})

t.test('an export comes back with its empty rows and its large values', async (t) => {
  for (const [table, values, format] of [
    ['people', "(null, null), (1, '')", 'csv'],
    ['words', "(null), ('word'), ('(2 rows)')", 'csv'],
    ['pairs', "('a', 'b')", 'csv'],
    ['blobs', "(1, convert_to(repeat('x', 10 * 1024 * 1024), 'utf8'))", 'csv'],
  ]) {
    const digests = () => database.column(`delete from ${table} x returning md5(x::text)`)
    await database.rows(`insert into ${table} values ${values}`)
    const { headers, bytes } = await server.get(`/tables/${table}?_format=${format}`)
    const before = await digests()
    await server.post(`/tables/${table}`, headers['content-type'], bytes)
    t.strictSame(await digests(), before, table)
  }
})

t.test('a setting limits the length of a record', async (t) => {
  const strict = await startServer(database, { 'allow-import': true, 'max-record-length': '2000' })
  t.match((await strict.post('/tables/words', CSV, `word\n${'x'.repeat(2001)}`)).json, {
    statusCode: 413,
    hint: /--max-record-length/,
  })
})

t.test('the command has a flag for each option, and prints the notes', async (t) => {
  const run = (input, ...flags) =>
    cli(['import', `${server.origin}/tables/people`, '-', ...flags], { input })
  t.match(await run('id,name\n1,a\n'), { code: 1, stderr: /--format csv/ })
  t.match(await run(sample('copy-text.tsv'), '--format', 'tsv'), { stderr: /--quoting=copy/ })
  await run('1\t\\N\n', '--format', 'copy')
  const flags =
    '--format csv --columns id,name --null - --delimiter : --footer 1 --csv-header first'
  t.match(await run('Staff\nid:name:x\n2:-:y\nend\n', ...flags.split(' ')), {
    stdout: /^Imported 1 row.*\nNote: .*"Staff"/,
  })
  t.strictSame(await takeRows('people'), [
    [1, null],
    [2, null],
  ])
})

t.test('a handler keeps its own columns parameter, and nothing is guessed for it', async (t) => {
  const app = await startApp((app) =>
    app.post('/', { stream: { body: true } }, async ({ body }) => {
      const items = []
      for await (const item of body) items.push(item)
      return items
    }),
  )
  t.strictSame((await app.post('/?columns=a', CSV, 'a,b\nNA,2\n')).json, [{ a: 'NA', b: '2' }])
  t.strictSame((await app.post('/', NDJSON, '[1]\n2\n{\n"a":3}')).json, [[1], 2, { a: 3 }])
  t.match((await app.post('/', CSV, ',a,b\n0,1,2\n')).json.message, /_index=skip/)
  t.strictSame((await app.post('/?_index=skip', CSV, ',a,b\n0,1,2\n')).json, [{ a: '1', b: '2' }])
})
