import t from 'tap'
import { createDatabase } from '../support/database.js'
import { startServer } from '../support/server.js'

const database = await createDatabase(`
  create table odd (id int primary key, _tz text, _poll text, at timestamptz);
  create table plain (id int primary key);
  insert into odd values (1, 'a', 'a', '2024-01-01Z'), (2, 'b', 'b', '2024-01-01Z')`)
const server = await startServer(database, {
  'link-secret': 'a secret of thirty-two or more characters',
})
const TOKYO = { prefer: 'timezone=Asia/Tokyo' }
const IN_TOKYO = [{ id: 1, at: '2024-01-01T09:00:00+09:00' }]

const linkTo = async (url, headers) =>
  (await server.post('/links', 'application/json', JSON.stringify({ url }), headers)).json.url

t.test('a column named _tz can be filtered, also in another zone', async (t) => {
  const url = '/tables/odd?select=id,at&_tz=eq.a'
  t.strictSame((await server.get('/tables/odd?select=id&_tz=eq.a')).json, [{ id: 1 }])
  t.strictSame((await server.get(`${url}&_tz=Asia/Tokyo`)).json, IN_TOKYO)
  t.strictSame((await server.get(await linkTo(url, TOKYO))).json, IN_TOKYO)
  const { text } = await server.get('/tables/odd/parts?n=1&_tz=eq.a', TOKYO)
  t.match(text, /_tz=eq\.a.*_tz=Asia/)
})

t.test("a link's filter on a column named _poll cannot be taken out", async (t) => {
  const link = await linkTo('/tables/odd?select=id&_poll=eq.a')
  t.strictSame((await server.get(link)).json, [{ id: 1 }])
  t.equal((await server.get(link.replace('&_poll=eq.a', ''))).status, 403)
})

t.test('a link to a watch can be polled', async (t) => {
  const link = await linkTo('/tables/odd?select=id&_poll=eq.a&_watch=1')
  const [line] = await server.lines(`${link}&_poll=true`)
  t.strictSame(JSON.parse(line).rows, [{ id: 1 }])
})

t.test('OpenAPI describes _poll once: as a filter if a column has that name', async (t) => {
  const { paths, components } = (await server.get('/openapi.json')).json
  const described = (table) =>
    paths[`/tables/${table}`].get.parameters
      .map((given) => components.parameters[given.$ref?.split('/').at(-1)] ?? given)
      .filter(({ name }) => name === '_poll')
      .map(({ schema }) => schema)
  t.strictSame(described('plain'), [{ type: 'string', enum: ['true'] }])
  t.strictSame(described('odd'), [{ type: 'string' }])
})
