import t from 'tap'
import { createDatabase } from '../support/database.js'
import { query } from '../support/http.js'
import { startServer } from '../support/server.js'

const database = await createDatabase(
  `
  create table towns (id int primary key, name text, tags text[], seen timestamp);
  insert into towns values (1, E'K\\xf6ln \\x80', array[E'\\xe9'], '2024-03-01'), (233, 'Bonn', null, null);
  create table pages as select n as id, E'\\xe4' || n as word from generate_series(1, 3000) n;
  alter table pages add primary key (word)`,
  undefined,
  "encoding 'SQL_ASCII' locale 'C' template template0",
)
const KOELN = { id: 1, name: 'Köln €', tags: ['é'], seen: '2024-03-01T00:00:00' }

t.test('bytes that are not UTF-8 get an error that names the way out', async (t) => {
  const { json } = await (await startServer(database)).get('/tables/towns?id=eq.1')
  t.match(json, {
    statusCode: 500,
    code: 'DATABASE_ERROR',
    message: /not UTF-8/,
    hint: /client_encoding/,
  })
})

t.test("the URL's client_encoding is used for rows, filters, keys and imports", async (t) => {
  const server = await startServer(
    { url: `${database.url}?client_encoding=WIN1252` },
    { 'allow-import': true },
  )
  t.strictSame((await server.get('/tables/towns')).json, [
    KOELN,
    { id: 233, name: 'Bonn', tags: null, seen: null },
  ])
  t.strictSame((await server.get(`/tables/towns${query({ name: 'eq.Köln €' })}`)).json, [KOELN])
  t.strictSame(
    (await server.get('/tables/pages')).json.map(({ word }) => word),
    Array.from({ length: 3000 }, (_, n) => `ä${n + 1}`).sort(),
  )
  t.equal((await server.post('/tables/towns', 'text/csv', 'id,name\n2,Münster\n')).status, 201)
  t.equal(
    await database.value(
      "select encode(textsend(name), 'hex') from towns where id = 2 and set_config('client_encoding', 'SQL_ASCII', true) <> ''",
    ),
    '4dfc6e73746572',
  )

  const missing = { message: /WIN1252 has no character "Ł"/ }
  t.match((await server.get(`/tables/towns${query({ name: 'eq.Łódź' })}`)).json, {
    code: 'BAD_VALUE',
    ...missing,
  })
  t.match((await server.post('/tables/towns', 'text/csv', 'id,name\n3,Łódź\n')).json, {
    code: 'BAD_RECORD',
    ...missing,
  })
})

t.test("the database's own client_encoding is used, as psql would", async (t) => {
  await database.rows(`alter database ${database.name} set client_encoding = 'LATIN2'`)
  t.strictSame(
    (await (await startServer(database)).get('/tables/towns?select=tags,name&id=eq.1')).json,
    [{ tags: ['é'], name: 'Köln \x80' }],
  )
})

t.test('an encoding that cannot be converted stops the start, by name', async (t) => {
  await t.rejects(startServer({ url: `${database.url}?client_encoding=SJIS` }), /SJIS/)
})
