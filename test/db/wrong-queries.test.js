import * as kysely from 'kysely'
import t from 'tap'
import { expose, keyset, keysetPage } from '../../dist/src/index.js'
import { createDatabase } from '../support/database.js'
import { onEachDialect } from '../support/dialects.js'
import { assertPagesLikeExecute } from '../support/pages.js'
import { startApp } from '../support/server.js'
import { collect } from '../support/wait.js'

const { DummyDriver, Kysely, sql } = kysely
const database = await createDatabase(
  'create table notes (id int primary key); insert into notes values (1), (2), (3)',
)
const dialects = onEachDialect(database)
let respond
const app = await startApp((app) => app.get('/', () => respond()))

async function assertRefused(t, query, message) {
  const error = { code: 'BAD_KEYSET', message }
  t.throws(() => keyset(query, { orderBy: ['id'] }), error)
  t.throws(() => expose(query, { key: ['id'] }), error)
  await t.rejects(keysetPage(query, { orderBy: ['id'], size: 1 }), error)
}

t.test('a query for another database is refused at once', async (t) => {
  for (const name of ['Sqlite', 'Mysql', 'Mssql']) {
    const dialect = {
      createDriver: () => new DummyDriver(),
      createAdapter: () => new kysely[`${name}Adapter`](),
      createQueryCompiler: () => new kysely[`${name}QueryCompiler`](),
    }
    const query = new Kysely({ dialect }).selectFrom('notes').selectAll()
    await assertRefused(t, query, new RegExp(`need PostgreSQL.*${name}`))
  }
  respond = () => dialects.createDb.selectFrom('notes').selectAll().orderBy('id').stream()
  t.strictSame(await app.lines('/'), await database.oracle('table notes'), 'the advice works')
})

t.test('what is no select query is refused at once', async (t) => {
  const db = dialects.createDb
  const running = db.selectFrom('notes').selectAll().execute()
  await assertRefused(t, running, /Leave out \.execute\(\)/)
  await assertRefused(t, await running, /Leave out \.execute\(\)/)
  await assertRefused(t, sql`select * from notes`, /raw sql.*db\.selectFrom\(sql<Row>`\(/)
  await assertRefused(t, db.insertInto('notes').values({ id: 4 }).returningAll(), /an insert/)
  await assertRefused(t, db.updateTable('notes').set({ id: 4 }), /an update/)
  await assertRefused(t, db.deleteFrom('notes'), /a delete/)
  for (const other of [undefined, 'select 1', db])
    await assertRefused(t, other, /db\.selectFrom\(\)/)
})

for (const [dialect, db] of Object.entries(dialects)) {
  t.test(`raw SQL works when it is wrapped as the error says, on ${dialect}`, async (t) => {
    const query = db.selectFrom(sql`(select id from notes where id > ${1})`.as('t')).selectAll()
    t.strictSame(await collect(keyset(query, { orderBy: ['id'] })), [{ id: 2 }, { id: 3 }])
    await assertPagesLikeExecute(query, { orderBy: ['id desc'], size: 1 })
    respond = () => expose(query, { key: ['id'] })
    t.strictSame(await app.lines('/?id=lt.3'), ['{"id":2}'])
  })
}

t.test('a stream() that fails leaves its connection usable', async (t) => {
  await dialects.createDb.connection().execute(async (db) => {
    await t.rejects(collect(db.selectFrom('missing').selectAll().stream()), /missing/)
    t.equal((await db.selectFrom('notes').selectAll().execute()).length, 3)
  })
})
