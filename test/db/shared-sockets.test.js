import { Kysely } from 'kysely'
import pg from 'pg'
import t from 'tap'
import { keyset, RowstreamDialect } from '../../dist/src/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { settled } from '../support/wait.js'

const ROWS = 60_000
const database = await createDatabase(`
  create table big as select n as id, repeat('x', 1000) as padding from generate_series(1, ${ROWS}) n;
  alter table big add primary key (id)`)
const pool = new pg.Pool({
  connectionString: database.url,
  application_name: 'rowstream app',
  max: 2,
})
const sockets = []
pool.on('connect', (client) => sockets.push(client.connection.stream))
const db = new Kysely({ dialect: new RowstreamDialect({ pool }) })
atEnd(() => db.destroy())

t.test("an application's socket rests for a reader who waits, and is left flowing", async (t) => {
  const rows = keyset(db.selectFrom('big').selectAll(), { orderBy: ['id'], snapshot: true })
  let last = (await rows.next()).value.id
  const received = await settled(() => sockets.reduce((sum, { bytesRead }) => sum + bytesRead, 0))
  t.ok(received < (ROWS * 1000) / 10)
  for await (const { id } of rows) if (id === last + 1) last = id
  t.equal(last, ROWS)
  t.strictSame(
    sockets.filter((socket) => socket.isPaused()),
    [],
  )
  t.strictSame((await pool.query('select 1 as one')).rows, [{ one: 1 }])
})
