import t from 'tap'
import { createDatabase } from '../support/database.js'
import { startApp, startServer } from '../support/server.js'

const ROW = {
  id: 1,
  note: null,
  text: '"a":null,}\\',
  details: { first: null, list: [null, { only: null }], '":null': 'null', last: null },
}
const database = await createDatabase(
  'create table things (id int primary key, note text, text text, details json)',
)
await database.rows('insert into things values ($1, $2, $3, $4)', Object.values(ROW))
const STRIPPED = await database.value('select json_strip_nulls(to_json(things))::text from things')
const server = await startServer(database)
const app = await startApp((app) => {
  app.get('/tables/things', async function* () {
    yield ROW
  })
})
const get = (accept, origin = server) => origin.get('/tables/things', { accept })
const OBJECT = 'application/vnd.pgrst.object'
const ARRAY = 'application/vnd.pgrst.array'

t.test("PostgREST's media types need no +json, and are answered with it", async (t) => {
  for (const [type, body] of [
    [OBJECT, ROW],
    [ARRAY, [ROW]],
  ]) {
    const { headers, json } = await get(type)
    t.strictSame(json, body)
    t.equal(headers['content-type'], `${type}+json; charset=utf-8`)
  }
  const none = await server.get('/tables/things?id=eq.2', { accept: OBJECT })
  t.equal(none.json.code, 'PGRST116')
})

t.test("nulls=stripped leaves nulls out of a table's rows and a handler's items", async (t) => {
  for (const origin of [server, app]) {
    t.equal((await get(`${OBJECT};nulls=stripped`, origin)).text, STRIPPED)
    t.equal((await get(`${ARRAY}; Nulls="stripped"`, origin)).text, `[${STRIPPED}]`)
    t.equal((await get(`${ARRAY}+json;nulls=stripped`, origin)).text, `[${STRIPPED}]`)
  }
})

t.test('nulls counts only on the type that is chosen, and can be nothing else', async (t) => {
  t.strictSame((await get(`${ARRAY};nulls=stripped;q=0.5, ${OBJECT}`)).json, ROW)
  t.match(await get(`${ARRAY};nulls=striped`), { status: 406, json: { message: /"striped"/ } })
})
