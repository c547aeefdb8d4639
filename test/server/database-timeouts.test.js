import { once } from 'node:events'
import http from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { createDatabase, roleName } from '../support/database.js'
import { drain } from '../support/http.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'

const ROWS = 60_000
const [hasty, patient] = [roleName(), roleName()]
const database = await createDatabase(`
  create table big as select n as id, repeat('x', 500) as padding from generate_series(1, ${ROWS}) n;
  alter table big add primary key (id);
  create table inbox (id int);
  create view inbox_view as table inbox;
  create table slow_inbox (id int check (pg_sleep(60)::text = ''));
  create view sleepy as select pg_sleep(60)::text;
  create view timeout as select current_setting('statement_timeout') as value;
  create role ${hasty}; create role ${patient};
  alter role ${hasty} set statement_timeout = '700ms';
  grant select on sleepy, timeout to ${hasty}, ${patient}`)
const TIMED_OUT = { statusCode: 503, code: 'STATEMENT_TIMEOUT' }

const startWith = (setting) =>
  startServer(
    { url: `${database.url}?options=${encodeURIComponent(`-c ${setting}`)}` },
    { 'allow-import': true },
  )
const backendsWhere = (condition) =>
  database.value(
    `select count(*)::int from pg_stat_activity where datname = current_database() and ${condition}`,
  )

/** Sends one record, and a second one after `pause`. */
async function uploadSlowly({ origin }, table, pause) {
  const request = http.request(`${origin}/tables/${table}`, {
    method: 'POST',
    agent: false,
    headers: { 'content-type': 'application/x-ndjson' },
  })
  const answered = once(request, 'response')
  request.write('{"id":1}\n'.repeat(100))
  await pause()
  request.end('{"id":2}\n')
  return drain((await answered)[0])
}

t.test(
  'statement_timeout does not count the time that a one-statement export waits for its reader',
  async (t) => {
    const server = await startWith('statement_timeout=1000')
    const response = await server.open('/tables/big', { prefer: 'snapshot' })
    await waitFor(
      () => backendsWhere("wait_event = 'ClientWrite' and query_start < now() - interval '1.3 s'"),
      5000,
    )
    const { lines, complete } = await drain(response)
    t.strictSame({ rows: lines.length, complete }, { rows: ROWS, complete: true })
    t.match((await server.get('/tables/sleepy')).json, TIMED_OUT, 'a slow statement is still ended')
  },
)

t.test(
  'statement_timeout does not count the time that an import waits for its upload',
  async (t) => {
    const server = await startWith('statement_timeout=1000')
    const copyIsOld = () =>
      backendsWhere(
        "query like 'copy %' and state = 'active' and query_start < now() - interval '1.3 s'",
      )
    await uploadSlowly(server, 'inbox', () => waitFor(copyIsOld, 5000))
    t.equal(await database.value('select count(*)::int from inbox'), 101)
    t.match(
      (await server.post('/tables/slow_inbox', 'application/x-ndjson', '{"id":1}\n')).json,
      TIMED_OUT,
      'a slow COPY is still ended',
    )
  },
)

t.test('idle_in_transaction_session_timeout is named', async (t) => {
  const server = await startWith('idle_in_transaction_session_timeout=1000')
  const { json } = await uploadSlowly(server, 'inbox_view', async () => {
    await waitFor(() => backendsWhere("state = 'idle in transaction'"))
    await waitFor(
      async () =>
        (await backendsWhere(
          "application_name ~ '^rowstream( [0-9a-f]{8}-|$)' and xact_start is not null",
        )) === 0,
    )
  })
  t.match(json, { ...TIMED_OUT, message: /idle_in_transaction_session_timeout/ })
})

t.test('lock_timeout is retried on a page, and named on a first read', async (t) => {
  const server = await startWith('lock_timeout=100')
  const response = await server.open('/tables/big')
  const locker = await database.pool.connect()
  await locker.query('begin; lock table big')
  const reading = drain(response)
  await waitFor(() => backendsWhere("wait_event = 'relation'"))
  const { json } = await server.get('/tables/big?limit=1')
  await sleep(300)
  await locker.query('commit')
  locker.release()
  t.match(json, { ...TIMED_OUT, message: /lock_timeout/ })
  const { lines, complete } = await reading
  t.strictSame({ rows: lines.length, complete }, { rows: ROWS, complete: true })
})

t.test("a token's role gets its own statement_timeout, and no other role does", async (t) => {
  await database.rows(
    `alter role ${patient} set statement_timeout = '1s'; alter role ${patient} in database ${database.name} set statement_timeout = '1h'`,
  )
  const server = await startServer(database, { 'jwt-secret': SECRET, 'api-key': 'key', pool: 1 })
  const timeoutOf = async (headers) =>
    (await server.get('/tables/timeout?order=value&limit=1', headers)).json
  for (let round = 0; round < 2; round++) {
    t.match((await server.get('/tables/sleepy', await bearerOf({ role: hasty }))).json, TIMED_OUT)
    t.strictSame(await timeoutOf({ 'x-api-key': 'key' }), [{ value: '0' }])
  }
  await database.rows(`create table keyed as select 1 as id; alter table keyed add primary key (id), enable row level security;
    create policy timed on keyed using (current_setting('statement_timeout') = '1h'); grant select on keyed to ${patient}`)
  t.strictSame(
    (await server.get('/tables/keyed?limit=1', await bearerOf({ role: patient }))).json,
    [{ id: 1 }],
    'the setting for this database comes first',
  )
})
