import t from 'tap'
import { kindOf } from '../../dist/src/dashboard/model/kind.js'
import { sourcesOf } from '../../dist/src/dashboard/model/source.js'
import { createDatabase } from '../support/database.js'
import { startServer } from '../support/server.js'

const database = await createDatabase(`
  create domain moment as timestamptz;
  create domain stamp as moment not null;
  create domain email as varchar(80);
  create domain birthday as date;
  create table people (id int primary key, seen stamp, email email, born birthday);
  create function last_seen(people) returns moment language sql as 'select $1.seen::moment'`)
const server = await startServer(database)
const tables = (await server.get('/tables')).json

t.test('only a domain is listed with the type behind it', async (t) => {
  t.strictSame(
    tables[0].columns.map(({ type, baseType }) => [type, baseType]),
    [
      ['integer', undefined],
      ['stamp', 'timestamp with time zone'],
      ['email', 'character varying'],
      ['birthday', 'date'],
    ],
  )
})

t.test('a domain gets the filters and buckets of that type', async (t) => {
  const [{ fields }] = sourcesOf(tables, [])
  t.strictSame(Object.fromEntries(fields.map(({ column, type }) => [column, kindOf(type)])), {
    id: 'number',
    seen: 'timestamp',
    email: 'text',
    born: 'date',
    last_seen: 'timestamp',
  })
})
