import t from 'tap'
import { createDatabase } from '../support/database.js'
import { query } from '../support/http.js'
import { startServer } from '../support/server.js'

const database = await createDatabase(`
  create table entries (name text primary key, amount money);
  insert into entries values ('a', -5), ('b', -1234.5), (' a', 0), ('-c', 1)`)
const server = await startServer(database)

t.test(
  'spaces after the opening of a list are no part of its first value, as in PostgREST',
  async (t) => {
    const names = async (name) =>
      (await server.get(`/tables/entries${query({ name })}`)).json.map((row) => row.name)
    t.strictSame(await names('in.( a,b)'), ['a', 'b'])
    t.strictSame(await names('in.( "a")'), ['a'])
    t.strictSame(await names('in.(" a")'), [' a'])
    t.strictSame(await names('in.( )'), [])
  },
)

t.test('negative money is a number to a spreadsheet, and gets no apostrophe', async (t) => {
  const { text } = await server.get('/tables/entries?_format=csv&order=amount&name=neq.%20a')
  t.equal(text, `name,amount\r\nb,"-$1,234.50"\r\na,-$5.00\r\n'-c,$1.00\r\n`)
})
