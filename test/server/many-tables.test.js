import t from 'tap'
import { createDatabase } from '../support/database.js'
import { startServer } from '../support/server.js'

const views = Array.from({ length: 210 }, (_, n) => `create view v${n} as select ${n} as c${n}`)
const database = await createDatabase(`${views.join(';')}; create table "a/b ~é" (odd int)`)
const { get } = await startServer(database)
const names = (
  await database.rows(
    "select relname from pg_class where relnamespace = 'public'::regnamespace order by 1",
  )
).map(({ relname }) => relname)

t.test('every table is listed and described, across batches of the catalog', async (t) => {
  t.strictSame(
    (await get('/tables')).json.map(({ name }) => name),
    names,
  )
  const { json, headers } = await get('/openapi.json')
  t.equal(headers['transfer-encoding'], 'chunked')
  const columns = names.map((name) => {
    const { $ref } =
      json.paths[`/tables/${encodeURIComponent(name)}`].get.responses[200].content[
        'application/json'
      ].schema.items
    return Object.keys(
      json.components.schemas[$ref.replace('#/components/schemas/', '')].properties,
    ).join()
  })
  t.strictSame(
    columns,
    names.map((name) => (name.startsWith('v') ? `c${name.slice(1)}` : 'odd')),
  )
})
