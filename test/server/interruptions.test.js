import t from 'tap'
import { checkedOut, createDatabase } from '../support/database.js'
import { drain, send } from '../support/http.js'
import { curl, start } from '../support/process.js'
import { startServer } from '../support/server.js'
import { settled, waitFor } from '../support/wait.js'

const database = await createDatabase(`
  create table big as select n as id, repeat('x', 500) as padding from generate_series(1, 150000) n;
  alter table big add primary key (id);
  create view sleepy as select pg_sleep(60)::text;
  create view sleepy_later as select id, padding, pg_sleep(case when id = 2000 then 60 else 0 end)::text from big;
  create view failing as select id, padding, 1 / (id - 5000) from big`)
const server = await startServer(database, { pool: 3, 'max-cursors': 2 })

t.test('ten times more aborts than connections leave the pool whole', async (t) => {
  for (let round = 0; round < 30; round++) {
    const request = send(`${server.origin}/tables/${['sleepy', 'big', 'sleepy_later'][round % 3]}`)
    await waitFor(() => checkedOut() > 0)
    request.destroy()
    await waitFor(() => checkedOut() === 0)
  }
  t.match((await server.get('/metrics')).text, 'state="busy"} 0')
  t.strictSame(
    (await Promise.all([1, 2, 3].map(() => server.lines('/tables/big?limit=3000')))).map(
      (rows) => rows.length,
    ),
    [3000, 3000, 3000],
  )
})

t.test(
  'a reader that stops reading stops the queries, and holds no connection on a keyset stream',
  async (t) => {
    const response = await server.open('/tables/big')
    await settled(database.lastStatement)
    t.equal(checkedOut(), 0)
    await database.rows("update big set padding = 'changed' where id = 100000")
    const { lines, complete } = await drain(response)
    t.ok(complete)
    t.equal(lines.length, 150_000)
    t.equal(lines[99_999], '{"id":100000,"padding":"changed"}', 'this row had not been read')
  },
)

t.test('a reader that stops reading holds one statement back', async (t) => {
  const response = await server.open('/tables/big', { prefer: 'snapshot' })
  await settled(() =>
    database.value(
      "select string_agg(wait_event, '') from pg_stat_activity where state = 'active' and application_name ~ '^rowstream( [0-9a-f]{8}-|$)' and datname = current_database()",
    ),
  )
  t.equal((await database.running()).length, 1)
  response.destroy()
  await waitFor(async () => (await database.running()).length === 0, 1000)
})

t.test(
  'an error or a terminated backend in mid-stream fails curl, and the server goes on',
  async (t) => {
    const failed = await curl(`${server.origin}/tables/failing`)
    const cut = start('curl', ['-sS', `${server.origin}/tables/sleepy_later`])
    await waitFor(async () => cut.stdout && (await database.isSleeping()))
    await database.terminate()
    for (const [{ code, stdout }, mark] of [
      [failed, 'DATABASE_ERROR'],
      [await cut.ended, 'DATABASE_UNAVAILABLE'],
    ]) {
      t.equal(code, 18)
      t.match(stdout.slice(-100), `!rowstream-error code=${mark}`)
      t.throws(() => JSON.parse(stdout))
    }
    t.equal((await server.lines('/tables/big?limit=1')).length, 1)
  },
)

t.test('a keyset stream rides out lost connections', async (t) => {
  const response = await server.open('/tables/big?select=id,padding')
  // The lock holds the next page in its backend, so that each kill strikes a statement of this stream.
  const locker = await database.pool.connect()
  t.teardown(() => locker.release(true))
  await locker.query('begin; lock table big')
  const reading = drain(response)
  for (let kill = 1; kill <= 3; kill++) {
    const pid = await waitFor(() =>
      database.value(
        "select pid from pg_stat_activity where datname = current_database() and application_name ~ '^rowstream( [0-9a-f]{8}-|$)' and wait_event = 'relation'",
      ),
    )
    t.ok(
      await database.value('select pg_terminate_backend($1)', [pid]),
      `backend ${kill} was ended in the middle of a page`,
    )
    await waitFor(() =>
      database.value('select count(*) = 0 from pg_stat_activity where pid = $1', [pid]),
    )
  }
  await locker.query('rollback')
  const { lines, complete } = await reading
  t.ok(complete)
  t.ok(
    lines.length === 150_000 &&
      lines.every((line, index) => line.startsWith(`{"id":${index + 1},`)),
  )
})
