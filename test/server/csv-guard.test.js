import t from 'tap'
import { CsvSplitter } from '../../dist/src/formats/csv/splitter.js'
import { createDatabase } from '../support/database.js'
import { seeded } from '../support/seeded.js'
import { startApp, startServer } from '../support/server.js'

const database = await createDatabase(
  'create table texts (id int primary key, value text); create table copies (like texts)',
)
const server = await startServer(database, { 'allow-import': true })
const app = await startApp((app) =>
  app.get('/', { stream: true }, () => database.rows('select * from texts order by id')),
)

/** Gives the CSV of these values, which must be the same from a table and from a handler. */
async function csvOf(t, values) {
  await database.rows('truncate texts, copies')
  await database.rows(
    'insert into texts select id, value from unnest($1::text[]) with ordinality as u (value, id)',
    [values],
  )
  const { text } = await server.get('/tables/texts.csv')
  t.ok(text === (await app.get('/?_format=csv')).text, 'both writers agree')
  return text
}

t.test('a formula after a separator is guarded, and nothing else is', async (t) => {
  const guarded = [
    "x;'=1+1;",
    "x\t'=A1",
    "x\n'=A1",
    "x;'+1+1",
    "x;'@SUM(A1)",
    "x;'-2+cmd|y",
    'x;\'"=A1"',
  ]
  const harmless = [
    'a;b',
    '1;-2;+3.5',
    'to do:\n- milk\n- eggs',
    'a; =1',
    'a=1;b=2',
    "a;'b'",
    'a;-;b-c',
    'a;',
  ]
  const text = await csvOf(t, [...guarded.map((value) => value.replace("'", '')), ...harmless])
  const [, ...rows] = new CsvSplitter(',').push(text, true).rows
  t.strictSame(
    rows.map(([, value]) => value),
    [...guarded, ...harmless],
  )
  t.match((await server.get('/tables/texts.csv?_csv=raw')).text, '1,x;=1+1;\r\n')
})

t.test('CSV is not resumed from a key that still has an inner guard', async (t) => {
  await database.rows(`create table keyed (id text collate "C" primary key);
    insert into keyed values ('a;''=1'), ('a;=1'), ('b')`)
  const after = (key, more = '', headers) =>
    server.get(`/tables/keyed.csv?_after=${encodeURIComponent(`["${key}"]`)}${more}`, headers)
  t.match((await after("a;'=1")).json, { code: 'BAD_AFTER', message: /formula guard/ })
  t.equal((await after('a;=1')).text, 'id\r\nb\r\n')
  t.equal((await after("a;'=1", '&_csv=raw')).text, 'id\r\na;=1\r\nb\r\n')
  t.equal(
    (await after("a;'=1", '', { accept: 'text/csv; end=marker' })).text,
    "id\r\na;'=1\r\nb\r\n!rowstream-end rows=2\n",
  )
})

t.test(
  'an import gives back random text, also from a cell that is written in slices',
  async (t) => {
    const { below, pick } = seeded(6)
    const random = (length) =>
      Array.from({ length }, () => pick([...";;\t\n\r''\"==+-@(a1é, "])).join('')
    const values = [...Array.from({ length: 3000 }, () => random(1 + below(7))), random(5_000_000)]
    const text = await csvOf(t, values)
    t.match((await server.post('/tables/copies', 'text/csv', text)).json, {
      inserted: values.length,
    })
    t.strictSame(
      await database.column('select id from (table texts except table copies) as lost'),
      [],
    )
  },
)
