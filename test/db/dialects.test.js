import { once } from 'node:events'
import { createRequire } from 'node:module'
import net from 'node:net'
import {
  CamelCasePlugin,
  CompiledQuery,
  DefaultQueryExecutor,
  Kysely,
  PostgresDialect,
  sql,
} from 'kysely'
import pg from 'pg'
import t from 'tap'
import { atEnd, createDatabase, roleName } from '../support/database.js'
import { NDJSON } from '../support/http.js'
import { collect, waitFor } from '../support/wait.js'

const { withPlugin } = DefaultQueryExecutor.prototype
const { asRole, createDb, keyset, RowstreamDialect } = await import('../../dist/src/index.js')
const { startApp } = await import('../support/server.js')

const role = roleName()
const database = await createDatabase(`
  create table notes (note_id int primary key, owner text, amount int8, extra_data jsonb, at timestamp);
  insert into notes select n, 'user' || n % 3, n, '{"inner_key":1}', timestamp '2024-03-01' + n % 7 * interval '1 microsecond' from generate_series(1, 3000) n;
  create index on notes (at, note_id);
  create role ${role};
  grant select, insert on notes to ${role};
  alter table notes enable row level security;
  create policy own on notes using (owner = current_setting('request.jwt.claims')::json ->> 'sub')`)
await database.rows(`alter database ${database.name} reset datestyle`)

function appPool(options) {
  return new pg.Pool({
    connectionString: database.url,
    application_name: 'rowstream app',
    ...options,
  })
}
function closing(db) {
  atEnd(() => db.destroy())
  return db
}
const onDialect = (config, options) =>
  closing(new Kysely({ dialect: new RowstreamDialect({ pool: appPool(), ...config }), ...options }))
const DATABASES = {
  createDb: (options) => closing(createDb({ connectionString: database.url, ...options })),
  RowstreamDialect: (options) => onDialect({}, options),
  PostgresDialect: (options) =>
    closing(new Kysely({ dialect: new PostgresDialect({ pool: appPool() }), ...options })),
}
let rows
const app = await startApp((app) => app.get('/', () => rows))
const served = (generator) => {
  rows = generator
  return app.get('/', NDJSON)
}
const BY_ID = { orderBy: ['note_id'] }
const sleeping = () =>
  database.value(
    "select count(*) > 0 from pg_stat_activity where wait_event = 'PgSleep' and datname = current_database()",
  )

t.test("Kysely's classes are as they were after an import and a read", async (t) => {
  await collect(keyset(DATABASES.createDb().selectFrom('notes').selectAll(), BY_ID))
  t.equal(DefaultQueryExecutor.prototype.withPlugin, withPlugin)
})

t.test('on RowstreamDialect, other queries give what they give on PostgresDialect', async (t) => {
  const [own, plain] = [DATABASES.RowstreamDialect(), DATABASES.PostgresDialect()]
  const outcomes = async (db) => [
    await db.selectFrom('notes').selectAll().where('note_id', '<', 5).orderBy('note_id').execute(),
    await sql`select ${new Date(0)}::timestamptz as at, ${[1, 2]}::int[] as list, interval '1 day' as span, current_setting('IntervalStyle') as style`.execute(
      db,
    ),
    await sql`select nothing`.execute(db).catch((error) => [error.constructor, error.code]),
    await db
      .transaction()
      .execute(async (transaction) => {
        await transaction.deleteFrom('notes').execute()
        throw new Error('undone')
      })
      .catch(({ message }) => message),
    await db.selectFrom('notes').select(db.fn.countAll().as('n')).execute(),
  ]
  t.strictSame(await outcomes(own), await outcomes(plain))
})

t.test(
  "it takes the fast path on the application's pool, and gives every connection back",
  async (t) => {
    const pool = appPool({ max: 2 })
    const db = onDialect({ pool: async () => pool })
    const expected = await database.oracle('select * from notes order by note_id')
    t.strictSame((await served(keyset(db.selectFrom('notes').selectAll(), BY_ID))).lines, expected)
    const snapshot = await served(
      keyset(db.selectFrom('notes').selectAll(), { ...BY_ID, snapshot: true }),
    )
    t.equal(snapshot.headers['rowstream-paging'], 'cursor')
    await db.transaction().execute(async (transaction) => {
      await transaction.insertInto('notes').values({ note_id: 0 }).execute()
      t.equal(
        (await collect(keyset(transaction.selectFrom('notes').selectAll(), BY_ID))).length,
        3001,
      )
      await transaction.deleteFrom('notes').where('note_id', '=', 0).execute()
    })
    await t.resolves(waitFor(() => pool.idleCount === pool.totalCount))
  },
)

t.test("its pages get the dialect's hooks and the pool's parsers", async (t) => {
  let created = 0
  const types = {
    getTypeParser: (oid) =>
      ({ 20: BigInt, 23: String, 1114: String })[oid] ?? pg.types.getTypeParser(oid),
  }
  const pool = appPool({ types, max: 1 })
  const db = onDialect({
    pool,
    onCreateConnection: async () => void created++,
    onReserveConnection: (connection) =>
      connection.executeQuery(CompiledQuery.raw("set app.owner = 'user1'")),
  })
  const query = db
    .selectFrom('notes')
    .selectAll()
    .where('owner', '=', sql`current_setting('app.owner')`)
  const streamed = await collect(keyset(query, BY_ID))
  t.strictSame(streamed, await query.orderBy('note_id').execute())
  t.match(streamed[0], { note_id: '1', amount: 1n, at: '2024-03-01 00:00:00.000001' })
  t.equal(created, 1)
})

t.test("a date in its order resumes exactly, though pg's dates have no microseconds", async (t) => {
  const read = (after) =>
    collect(
      keyset(DATABASES.RowstreamDialect().selectFrom('notes').selectAll(), {
        orderBy: ['at', 'note_id'],
        after,
      }),
    )
  const all = await read()
  t.strictSame(
    (await read(all[1500])).map((row) => row.note_id),
    all.slice(1501).map((row) => row.note_id),
  )
})

t.test("a stream does not wait for ever for the application's pool", async (t) => {
  const pool = appPool({ max: 1 })
  const db = onDialect({ pool, limits: { connectionWaitMs: 100 } })
  const held = await pool.connect()
  await t.rejects(collect(keyset(db.selectFrom('notes').selectAll(), BY_ID)), {
    code: 'DATABASE_BUSY',
  })
  held.release()
  t.equal(
    (await collect(keyset(db.selectFrom('notes').selectAll(), { ...BY_ID, limit: 1 }))).length,
    1,
  )
})

t.test("Kysely's log sees the query itself", async (t) => {
  for (const [name, make] of Object.entries(DATABASES)) {
    const logged = []
    const query = make({ log: (event) => logged.push(event.query) })
      .selectFrom('notes')
      .selectAll()
      .where('owner', '=', 'user1')
    await served(keyset(query, BY_ID))
    const { sql: text, parameters } = query.compile()
    if (name === 'PostgresDialect') t.ok(logged.some((entry) => entry.sql.includes(text)))
    else
      t.strictSame(
        logged.map((entry) => [entry.sql, entry.parameters]),
        [[text, parameters]],
        name,
      )
  }
})

t.test('createDb uses the parsers in types, and stays exact for the other types', async (t) => {
  const types = { getTypeParser: (oid) => (oid === 20 ? BigInt : pg.types.getTypeParser(oid)) }
  const query = DATABASES.createDb({ types })
    .selectFrom('notes')
    .select(['amount', 'at'])
    .where('note_id', '=', 1)
  for (const [{ amount, at }] of [await query.execute(), await collect(keyset(query, BY_ID))]) {
    t.strictSame([amount, at.toJSON()], [1n, '2024-03-01T00:00:00.000001'])
  }
})

t.test('a statement is cancelled through a custom stream, and on RowstreamDialect', async (t) => {
  const { port, username: user, password } = new URL(database.url)
  // Only the custom stream knows where the database is. At the configured port nothing answers.
  const decoy = net.createServer((socket) => socket.destroy()).listen(0, '127.0.0.1')
  await once(decoy, 'listening')
  t.teardown(() => decoy.close())
  const stream = () => {
    const socket = new net.Socket()
    return Object.assign(socket, {
      connect: () => net.Socket.prototype.connect.call(socket, Number(port), '127.0.0.1'),
    })
  }
  const tunnelled = closing(
    createDb({
      user,
      password,
      database: database.name,
      host: '127.0.0.1',
      port: decoy.address().port,
      stream,
    }),
  )
  for (const db of [tunnelled, DATABASES.RowstreamDialect()]) {
    const controller = new AbortController()
    const query = db.selectFrom('notes').select(['note_id', sql`pg_sleep(30)::text`.as('nap')])
    const reading = collect(keyset(query, { ...BY_ID, signal: controller.signal }))
    await waitFor(sleeping)
    controller.abort(new Error('enough'))
    await t.rejects(reading, /enough/)
    await t.resolves(waitFor(async () => !(await sleeping()), 3000))
  }
})

t.test(
  'nested keys are camel case from another copy of Kysely, whether or not that can be found',
  async (t) => {
    const required = createRequire(import.meta.url)('kysely')
    const unfindable = await import('kysely-0.29')
    for (const kysely of [required, unfindable]) {
      for (const Dialect of [RowstreamDialect, kysely.PostgresDialect]) {
        const db = closing(
          new kysely.Kysely({
            dialect: new Dialect({ pool: appPool() }),
            plugins: [new kysely.CamelCasePlugin()],
          }),
        )
        const read = () =>
          keyset(db.selectFrom('notes').select(['noteId', 'extraData']), {
            orderBy: ['noteId'],
            after: { noteId: 2999 },
          })
        t.strictSame((await served(read())).lines, ['{"noteId":3000,"extraData":{"innerKey":1}}'])
        t.strictSame(await collect(read()), [{ noteId: 3000, extraData: { innerKey: 1 } }])
      }
    }
  },
)

for (const [name, make] of Object.entries(DATABASES)) {
  t.test(`a query may end in a comment on ${name}`, async (t) => {
    const query = make()
      .selectFrom('notes')
      .select('note_id')
      .modifyEnd(sql`-- for the report`)
    const expected = await database.oracle('select note_id from notes order by 1')
    t.ok((await served(keyset(query, BY_ID))).text === `${expected.join('\n')}\n`)
    const iterated = await collect(keyset(query, BY_ID))
    t.ok(iterated.map((row) => JSON.stringify(row)).join() === expected.join())
  })

  t.test(`asRole() holds for every kind of statement on ${name}`, async (t) => {
    const db = make({ plugins: [new CamelCasePlugin()] })
    const mine = asRole(db, { role, claims: { sub: 'user1' } })
    const expected = await database.column(
      "select note_id from notes where owner = 'user1' order by 1",
    )
    const ids = (found) => found.map((row) => row.noteId ?? row.note_id)
    const query = (from) => from.selectFrom('notes').select('noteId')
    const options = { orderBy: ['noteId'], pageSize: 300 }
    t.strictSame(ids(await query(mine).orderBy('noteId').execute()), expected)
    t.strictSame(ids(await collect(keyset(query(mine), options))), expected)
    t.strictSame(
      ids((await served(keyset(query(mine), options))).lines.map((line) => JSON.parse(line))),
      expected,
    )
    t.strictSame(
      ids((await sql`select note_id from notes order by 1`.execute(mine.withoutPlugins())).rows),
      expected,
    )
    t.strictSame(
      ids(
        await mine
          .transaction()
          .execute((transaction) => collect(keyset(query(transaction), options))),
      ),
      expected,
    )
    t.strictSame(
      ids(await mine.connection().execute((one) => collect(keyset(query(one), options)))),
      expected,
    )
    if (name === 'createDb')
      t.strictSame(ids(await collect(query(mine).orderBy('noteId').stream(100))), expected)

    await t.rejects(
      mine.insertInto('notes').values({ noteId: 4000, owner: 'user2' }).execute(),
      /row-level security/,
    )
    const transaction = await mine.startTransaction().execute()
    await transaction.insertInto('notes').values({ noteId: 4001, owner: 'user1' }).execute()
    const marked = await transaction.savepoint('mark').execute()
    await marked.insertInto('notes').values({ noteId: 4002, owner: 'user1' }).execute()
    await marked.rollbackToSavepoint('mark').execute()
    await transaction.commit().execute()
    await mine.insertInto('notes').values({ noteId: 4003, owner: 'user1' }).execute()
    t.strictSame(
      await database.column(
        'with gone as (delete from notes where note_id > 3000 returning note_id) select * from gone order by 1',
      ),
      [4001, 4003],
    )
    t.equal((await query(db).execute()).length, 3000, 'the role stays on no connection')

    const stranger = asRole(db, { role: 'nobody_at_all' })
    await t.rejects(query(stranger).execute(), { code: 'FORBIDDEN' })
    await t.rejects(collect(keyset(query(stranger), options)), { code: 'FORBIDDEN' })
  })
}

t.test('asRole() refuses what would run as the owner', async (t) => {
  const db = DATABASES.createDb()
  for (const missing of [undefined, '', 'none'])
    t.throws(() => asRole(db, { role: missing }), { code: 'FORBIDDEN' })
  await db
    .transaction()
    .execute(async (transaction) =>
      t.throws(() => asRole(transaction, { role }), /not a transaction/),
    )
  await t.rejects(
    db
      .connection()
      .execute((one) =>
        collect(keyset(asRole(one, { role }).selectFrom('notes').selectAll(), BY_ID)),
      ),
    { code: 'BAD_KEYSET' },
  )
})
