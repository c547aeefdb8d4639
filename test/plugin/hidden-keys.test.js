// A caller who could resume by a hidden key could find its values by bisection.
import { ParseJSONResultsPlugin } from 'kysely'
import t from 'tap'
import { z } from 'zod'
import { expose, keyset } from '../../dist/src/index.js'
import { createDatabase } from '../support/database.js'
import { onEachDialect } from '../support/dialects.js'
import { startApp } from '../support/server.js'

const database = await createDatabase(`
  create table staff (id int primary key, salary int not null, tags jsonb);
  insert into staff select n, 1000 * n, '["a"]' from generate_series(1, 3) n`)
const { createDb, PostgresDialect } = onEachDialect(database)

const KEY = ['salary', 'id']
const integer = { type: 'integer' }
const HIDING = { type: 'object', properties: { id: integer } }
const HIDING_WITH_LIST = {
  type: 'object',
  properties: { id: integer, tags: { type: 'array', items: { type: 'string' } } },
}
const TRANSFORMING = z.object({ id: z.number() }).transform(({ id }) => ({ id }))
const changing = (change) => ({
  transformQuery: ({ node }) => node,
  transformResult: async ({ result }) => ({ rows: result.rows.map(change) }),
})
const parsing = new ParseJSONResultsPlugin()
const copying = changing((row) => ({ ...row }))
const dropping = changing(({ id }) => ({ id }))
const masking = changing((row) => ({ ...row, salary: 0 }))
const renaming = changing(({ id, salary }) => ({ id, pay: salary }))

const exposed = (query) => expose(query, { key: KEY })
const untouched = (query, { after }) => keyset(query, { orderBy: KEY, after })
async function* iterated(query, request) {
  yield* untouched(query, request)
}

async function serve(db, read, stream, plugin) {
  const query = (plugin ? db.withPlugin(plugin) : db).selectFrom('staff')
  const columns = plugin === renaming ? ['id', 'salary'] : ['id', 'salary', 'tags']
  return startApp((app) =>
    app.get('/', { stream }, (request) => read(query.select(columns), request)),
  )
}

const HIDDEN = [
  ...[exposed, untouched].flatMap((read) => [
    [read, 'a schema', { item: HIDING }],
    [read, "a schema, with Kysely's plugin", { item: HIDING }, parsing],
    [read, 'a schema, with an unknown plugin', { item: HIDING }, copying],
    [read, 'a plugin that drops it', true, dropping],
    [read, 'a plugin that masks it', true, masking],
  ]),
  [untouched, 'a schema that needs objects', { item: HIDING_WITH_LIST }],
  [untouched, 'a transform', { item: TRANSFORMING }],
  [iterated, 'a schema', { item: HIDING, key: KEY }],
]

for (const [read, how, stream, plugin] of HIDDEN) {
  t.test(`${read.name} rows are not resumed by a key that is hidden by ${how}`, async (t) => {
    for (const db of [createDb, PostgresDialect]) {
      const app = await serve(db, read, stream, plugin)
      const whole = await app.get('/')
      t.match(whole.json, [{ id: 1 }, { id: 2 }, { id: 3 }])
      t.notMatch(whole.text + whole.headers['rowstream-key'], /000|"salary","id"/)
      for (const position of ['[2001,0]', '[9000,0]']) {
        t.equal((await app.get(`/?_after=${position}`)).json.code, 'NOT_RESUMABLE', position)
        t.equal((await app.get('/', { 'last-event-id': position })).json.code, 'NOT_RESUMABLE')
      }
    }
  })
}

t.test('a key that a plugin only renames is resumed by, also past the last row', async (t) => {
  const item = { type: 'object', properties: { id: integer, pay: integer } }
  for (const read of [exposed, untouched]) {
    const app = await serve(createDb, read, { item }, renaming)
    t.strictSame((await app.get('/?_after=[2000,2]')).json, [{ id: 3, pay: 3000 }])
    t.strictSame((await app.get('/?_after=[3000,3]')).json, [])
  }
})
