import { readFileSync } from 'node:fs'
import t from 'tap'
import { createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { query } from '../support/http.js'
import { cli } from '../support/process.js'
import { startProxy } from '../support/proxy.js'
import { startApp, startServer } from '../support/server.js'

// The key is the first column, and its name needs quotes, so both stand right after the mark.
const database = await createDatabase(`
  create table notes ("a,key" text primary key, body text, amount numeric);
  insert into notes select '=' || lpad(n::text, 5, '0'), (array['Müller', '@home', '', null, '''+1'])[1 + n % 5], -n
    from generate_series(1, 9000) n;
  create table copies (like notes)`)
const server = await startServer(database, { 'allow-import': true })
const BOM = '\ufeff'
const EXCEL = '/tables/notes?_format=csv&_csv=excel'

t.test('_csv=excel is the guarded CSV after one byte order mark', async (t) => {
  const { text } = await server.get(EXCEL)
  t.ok(text === BOM + (await server.get('/tables/notes?_format=csv')).text)
  t.match(text, `${BOM}"a,key",body,amount\r\n'=00001,'@home,-1\r\n`)
  t.equal((await server.get(`${EXCEL}&limit=0`)).text, `${BOM}"a,key",body,amount\r\n`)
  t.equal((await server.get('/tables/notes?_csv=excel&limit=0')).text, '[]')
  t.match((await server.get('/tables/notes?_format=csv&_csv=word')).json.message, '"excel"')
})

t.test("a generator's CSV has the mark too", async (t) => {
  const app = await startApp((app) =>
    app.get('/', async function* () {
      yield { größe: '=1' }
    }),
  )
  t.equal((await app.get('/?_format=csv&_csv=excel')).text, `${BOM}größe\r\n'=1\r\n`)
})

t.test('it imports as the rows that it came from', async (t) => {
  const { bytes } = await server.get(EXCEL)
  for (const parameters of ['', '?_csv=excel']) {
    await database.rows('truncate copies')
    t.equal((await server.post(`/tables/copies${parameters}`, 'text/csv', bytes)).status, 201)
    t.strictSame(
      await database.oracle('select * from copies order by 1'),
      await database.oracle('select * from notes order by 1'),
    )
  }
})

t.test('a resumed response has the mark on its header line, and nowhere else', async (t) => {
  const pairs = { _format: 'csv', _csv: 'excel', _after: '["=08999"]' }
  t.equal(
    (await server.get(`/tables/notes${query(pairs)}`)).text,
    `${BOM}"a,key",body,amount\r\n'=09000,Müller,-9000\r\n`,
  )
})

t.test('an export in parts whose connections are cut has one mark', async (t) => {
  const proxy = await startProxy(server.origin, () => ({
    pass: (_bytes, offset) => 40_000 - offset,
  }))
  const cwd = scratchFolder()
  const url = `${proxy.url}/tables/notes?_csv=excel`
  const flags = ['-o', 'notes.csv', '--parallel', '2', '-H', 'Accept-Encoding: identity']
  const { code, stderr } = await cli(['export', url, ...flags], { cwd })
  t.ok(proxy.faults > 0)
  t.equal(code, 0, stderr)
  t.ok(readFileSync(`${cwd}/notes.csv`).equals((await server.get(EXCEL)).bytes))
})
