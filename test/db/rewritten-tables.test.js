import { Kysely, PostgresDialect } from 'kysely'
import pg from 'pg'
import t from 'tap'
import { createDb, keyset } from '../../dist/src/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { drain, NDJSON } from '../support/http.js'
import { startServer } from '../support/server.js'
import { collect, settled, waitFor } from '../support/wait.js'

const ROWS = 20_000
const database = await createDatabase()
await database.rows(
  `alter database ${database.name} set default_transaction_isolation = 'repeatable read'`,
)
const server = await startServer(database)
const own = createDb({ connectionString: database.url })
const foreign = new Kysely({
  dialect: new PostgresDialect({ pool: new pg.Pool({ connectionString: database.url }) }),
})
atEnd(() => Promise.all([own.destroy(), foreign.destroy()]))

let tables = 0
/** A table of two partitions, too large for a socket's buffers if it is `wide`. */
async function createTable(wide) {
  const name = `items_${tables++}`
  await database.rows(`create table ${name} (id int primary key, padding text) partition by range (id);
    create table ${name}_low partition of ${name} for values from (0) to (${ROWS - 100});
    create table ${name}_high partition of ${name} default;
    insert into ${name} select n, repeat('x', ${wide ? 1500 : 1}) from generate_series(1, ${ROWS}) n;
    analyze ${name}`)
  return name
}

/** Runs `sql` in a transaction that commits once `read` is waiting for it. */
async function during(sql, read) {
  const client = await database.pool.connect()
  await client.query(`begin; ${sql}`)
  const reading = read()
  await waitFor(() =>
    database.value(
      "select count(*) > 0 from pg_stat_activity where wait_event_type = 'Lock' and datname = current_database()",
    ),
  )
  await client.query('commit').finally(() => client.release())
  return reading
}

t.test('an export whose table is truncated ends as a failure', async (t) => {
  const name = await createTable(true)
  const response = await server.open(`/tables/${name}`)
  await settled(database.lastStatement)
  const { complete, text, lines } = await during(`truncate ${name}`, () => drain(response))
  t.ok(lines.length < ROWS, 'rows were lost')
  t.notOk(complete)
  t.match(text.slice(-100), /!rowstream-error code=SCHEMA_CHANGED/)
})

const REPLACEMENTS = {
  'a partition is truncated': (name) => `truncate ${name}_high`,
  'a partition is detached': (name) => `alter table ${name} detach partition ${name}_high`,
  'the table is swapped for another': (name) =>
    `alter table ${name} rename to ${name}_gone; alter table ${name}_low rename to ${name}_old; create table ${name} (like ${name}_gone)`,
}
for (const [what, sql] of Object.entries(REPLACEMENTS)) {
  t.test(`keyset() throws if ${what}`, async (t) => {
    for (const db of [own, foreign]) {
      const name = await createTable(true)
      const rows = keyset(db.selectFrom(name).selectAll(), { orderBy: ['id'], pageSize: 100 })
      await rows.next()
      await database.rows(sql(name))
      await t.rejects(collect(rows), { code: 'SCHEMA_CHANGED' })
    }
  })
}

t.test('on another dialect, keyset() throws if a partition was away for a while', async (t) => {
  const name = await createTable(false)
  const rows = keyset(foreign.selectFrom(name).selectAll(), { orderBy: ['id'], pageSize: 10 })
  await rows.next()
  await database.rows(`alter table ${name} detach partition ${name}_low`)
  let seen = 1
  while ((await rows.next()).value.id < ROWS - 100) seen++
  t.ok(seen < 100, 'rows were skipped')
  await database.rows(
    `alter table ${name} attach partition ${name}_low for values from (0) to (${ROWS - 100})`,
  )
  await t.rejects(collect(rows), { code: 'SCHEMA_CHANGED' })
})

t.test('a read that starts during a reload or a rewrite gets all rows', async (t) => {
  const name = await createTable(false)
  const changes = [
    `truncate ${name}; insert into ${name} select n, 'y' from generate_series(1, ${ROWS}) n`,
    `alter table ${name} alter padding type text using padding || ''`,
  ]
  for (const prefer of ['', 'snapshot', 'snapshot, count=exact', 'count=exact']) {
    for (const change of changes) {
      const read = () => server.get(`/tables/${name}`, { ...NDJSON, prefer })
      await read()
      const { lines, complete, headers } = await during(change, read)
      t.strictSame([lines.length, complete], [ROWS, true], `${prefer}: ${change}`)
      if (prefer.includes('count')) t.equal(headers['content-range'], `0-${ROWS - 1}/${ROWS}`)
    }
  }
})

t.test('an export that starts just after a reload is whole', async (t) => {
  const name = await createTable(false)
  await server.lines(`/tables/${name}`)
  await database.rows(
    `truncate ${name}; insert into ${name} select n, 'y' from generate_series(1, ${ROWS}) n`,
  )
  t.equal((await server.lines(`/tables/${name}`)).length, ROWS)
})
