import t from 'tap'
import { createClient } from '../../dist/src/client/index.js'
import { createDatabase } from '../support/database.js'
import { cli } from '../support/process.js'
import { SECRET, startServer } from '../support/server.js'

const SCHEMAS = ['public', 'sales', 'a.b']
const database = await createDatabase(
  [...SCHEMAS, 'unserved']
    .map(
      (name) => `
        create schema if not exists "${name}";
        create table "${name}".notes (id int primary key, _schema text);
        insert into "${name}".notes select n, '${name} ' || n from generate_series(1, 2) n;`,
    )
    .join(''),
)
await cli(['track', 'notes', '--schema', 'sales', '--apply', '--db', database.url])
const server = await startServer(database, { schema: SCHEMAS, 'link-secret': SECRET })
const rowsOf = (name) => database.rows(`select id, _schema from "${name}".notes order by id`)
const sales = await rowsOf('sales')

t.test('the served schemas are listed, the default first', async (t) => {
  t.strictSame(
    (await server.get('/schemas')).json,
    SCHEMAS.map((name) => ({ name })),
  )
})

t.test('_schema picks a served schema, and wins over the header', async (t) => {
  for (const name of SCHEMAS) {
    const path = `/tables/notes?_schema=${name}&_max_age=60`
    t.strictSame((await server.get(path, { 'accept-profile': 'public' })).json, await rowsOf(name))
    t.equal((await server.get(`/tables?_schema=${name}`)).json[0].schema, name)
  }
  t.equal((await server.get('/tables/notes?_schema=unserved')).json.code, 'UNKNOWN_SCHEMA')
  t.equal((await server.get('/tables/notes?_schema=sales&_schema=public')).json.code, 'BAD_QUERY')
})

t.test('a column of that name can be filtered beside it', async (t) => {
  const { json } = await server.get('/tables/notes?_schema=sales&_schema=like.*2')
  t.strictSame(json, sales.slice(1))
})

t.test('parts, watches and live streams keep it', async (t) => {
  const [part] = (await server.get('/tables/notes/parts?_schema=sales&n=1')).json
  t.strictSame((await server.get(part)).json, sales)
  const client = createClient({ baseUrl: server.origin })
  const first = async (items) => {
    for await (const item of items) return item
  }
  t.strictSame((await first(client.watchAll({ a: '/tables/notes?_schema=sales' }))).rows, sales)
  t.strictSame(await first(client.live('/live/notes?_schema=sales&id=eq.1')), sales[0])
})

t.test("a link keeps it, and a link's holder cannot change it", async (t) => {
  const linkTo = async (url) =>
    (await server.post('/links', 'application/json', JSON.stringify({ url }))).json.url
  const link = await linkTo('/tables/notes?_schema=sales')
  t.strictSame((await server.get(link)).json, sales)
  for (const changed of [
    link.replace('=sales', '=public'),
    link.replace('_schema=sales&', ''),
    `${await linkTo('/tables/notes')}&_schema=sales`,
  ]) {
    t.equal((await server.get(changed)).status, 403)
  }
})

t.test('a query in a body can name it, unless it comes with a link', async (t) => {
  const send = (path) => server.post(path, 'application/x-www-form-urlencoded', '_schema=sales')
  t.strictSame((await send('/tables/notes/query')).json, sales)
  const made = await server.post('/links', 'application/json', '{"url": "/tables/notes"}')
  t.equal((await send(made.json.url.replace('?', '/query?'))).status, 403)
})
