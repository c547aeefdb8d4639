// A query's Kysely plugins see its rows, all of them and no others.
import * as kysely from 'kysely'
import * as otherCopy from 'kysely-0.29'
import pg from 'pg'
import t from 'tap'
import { expose, keyset } from '../../dist/src/index.js'
import { createDatabase } from '../support/database.js'
import { onEachDialect } from '../support/dialects.js'
import { startApp } from '../support/server.js'
import { collect } from '../support/wait.js'

const database = await createDatabase(`
  create table notes as select n as note_id, 'text ' || n as body_text from generate_series(1, 300) n;
  alter table notes add primary key (note_id)`)
const DATABASES = onEachDialect(database)
const pool = new pg.Pool({ connectionString: database.url })
DATABASES['another copy of Kysely'] = new otherCopy.Kysely({
  dialect: new otherCopy.PostgresDialect({ pool }),
})

let rows
const { get } = await startApp((app) => {
  const item = { type: 'object', properties: { NOTE_ID: { type: 'integer' } } }
  app.get('/', (request) => rows(request.after))
  app.get('/hiding', { stream: { item } }, () => rows())
})
const changing = (change) => ({
  transformQuery: ({ node }) => node,
  transformResult: async ({ result }) => change(result),
})

/** Every way to read a query gives what `execute()` does. */
async function assertLikeExecute(t, query, key, afterEach = () => {}) {
  const expected = await query.orderBy(key).execute()
  const paged = () => keyset(query, { orderBy: [key], pageSize: 40 })
  afterEach(expected)
  t.strictSame(await collect(paged()), expected)
  afterEach(expected)
  for (rows of [paged, () => expose(query, { key: [key] })]) {
    t.strictSame((await get('/')).json, expected)
    afterEach(expected)
  }
}

for (const [name, db] of Object.entries(DATABASES)) {
  const notes = (plugin) => db.withPlugin(plugin).selectFrom('notes').selectAll()

  t.test(`a subclass is not trusted for its name, on ${name}`, async (t) => {
    const isKept = ({ noteId }) => noteId === undefined || (noteId % 2 === 0 && noteId > 90)
    class CamelCasePlugin extends kysely.CamelCasePlugin {
      async transformResult(args) {
        return { rows: (await super.transformResult(args)).rows.filter(isKept) }
      }
    }
    await assertLikeExecute(t, notes(new CamelCasePlugin()), 'noteId')

    class ParseJSONResultsPlugin extends kysely.ParseJSONResultsPlugin {
      transformResult = async ({ result }) => ({
        rows: result.rows.map((row) => ({ ...row, body_text: '***' })),
      })
    }
    rows = () => expose(notes(new ParseJSONResultsPlugin()), { key: ['note_id'] })
    t.match((await get('/?body_text=like.text*')).json, { code: 'NOT_SUPPORTED' })
  })

  t.test(`a plugin that drops all rows unseen is applied, on ${name}`, (t) =>
    assertLikeExecute(t, notes(changing(() => ({ rows: [] }))), 'note_id'),
  )

  t.test(`a plugin that keeps a record sees each real row once, on ${name}`, async (t) => {
    const seen = []
    const audit = changing((result) => (seen.push(...structuredClone(result.rows)), result))
    await assertLikeExecute(t, notes(audit), 'note_id', (expected) =>
      t.strictSame(seen.splice(0), expected),
    )
  })

  t.test(`an unknown plugin's names are learnt from the first row, on ${name}`, async (t) => {
    const shout = (row) =>
      Object.fromEntries(Object.entries(row).map(([name, value]) => [name.toUpperCase(), value]))
    const query = notes(changing((result) => ({ rows: result.rows.map(shout) })))
    await assertLikeExecute(t, query, 'note_id')
    rows = (after) => keyset(query, { orderBy: ['note_id'], after })
    t.match(await get('/?_format=csv&_after=[299]'), {
      text: 'NOTE_ID,BODY_TEXT\r\n300,text 300\r\n',
      headers: { 'rowstream-key': '["NOTE_ID"]' },
    })
    rows = () => expose(query, { key: ['note_id'] })
    for (const search of ['limit=1', 'limit=1&select=*'])
      t.equal((await get(`/hiding?${search}`)).text, '[{"NOTE_ID":1}]')
  })
}

t.test(
  'a JSON column that is added while the query is cached goes through the plugins',
  async (t) => {
    await database.rows(
      'create table growing (note_id int primary key); insert into growing values (1)',
    )
    const db = DATABASES.createDb.withPlugin(new kysely.CamelCasePlugin())
    const query = db.selectFrom('growing').selectAll()
    rows = () => keyset(query, { orderBy: ['noteId'] })
    t.strictSame((await get('/')).json, [{ noteId: 1 }])
    await database.rows(`alter table growing add extra jsonb default '{"inner_name": 1}'`)
    t.strictSame((await get('/')).json, await query.execute())
  },
)
