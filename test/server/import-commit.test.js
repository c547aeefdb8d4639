import { once } from 'node:events'
import http from 'node:http'
import t from 'tap'
import { atEnd, createDatabase } from '../support/database.js'
import { cli } from '../support/process.js'
import { startProxy } from '../support/proxy.js'
import { startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'

const database = await createDatabase(`
  create table notes (id serial, body text);
  create function at_commit() returns trigger language plpgsql as $$
  begin
    if new.body = 'wait' then perform pg_advisory_xact_lock(1); end if;
    if new.body = 'refuse' then raise 'refused at commit'; end if;
    return null;
  end $$;
  create constraint trigger at_commit after insert on notes initially deferred
    for each row execute function at_commit()`)

/** What to do, once, in place of passing on the answer to an import's COMMIT. */
let atCommit
let isDown = false
const proxy = await startProxy(database.url, () => {
  let hasCopied = false
  const pass = (bytes) => {
    if (isDown) return 0
    hasCopied ||= bytes.includes('COPY 2\0')
    if (!hasCopied || !atCommit || !bytes.includes('COMMIT\0')) return Infinity
    atCommit()
    atCommit = undefined
    return 0
  }
  return { pass }
})
const server = await startServer(proxy, { 'allow-import': true, pool: 1 })
const impatient = await startServer(proxy, { 'allow-import': true, 'retry-ms': 100 })
t.beforeEach(() => {
  isDown = false
  return database.rows('truncate notes restart identity')
})

const csv = (body) => `id,body\n7,a\n8,${body}\n`
const upload = (to, body = 'b') => to.post('/tables/notes', 'text/csv', csv(body))
const ids = () => database.column('select id from notes order by id')
const command = (origin) =>
  cli(['import', `${origin}/tables/notes`, '-', '--format', 'csv'], { input: csv('b') })
const ADVISORY = `from pg_stat_activity where datname = current_database() and wait_event = 'advisory'`

/** Starts an import, and holds it in the middle of its COMMIT. */
async function heldAtCommit(to) {
  const gate = await database.pool.connect()
  await gate.query('select pg_advisory_lock(1)')
  const answer = upload(to, 'wait')
  await waitFor(() => database.value(`select count(*)::int ${ADVISORY}`))
  return { answer, letGo: () => gate.release(true) }
}

t.test('an import whose COMMIT succeeded unheard succeeds, and moves its sequence', async (t) => {
  const { faults } = proxy
  atCommit = () => {}
  const { status, json } = await upload(server)
  t.equal(proxy.faults, faults + 1)
  t.strictSame([status, json, await ids()], [201, { inserted: 2 }, [7, 8]])
  t.equal(await database.value("select nextval('notes_id_seq')::int"), 9)
})

t.test('a COMMIT that is still at work when its connection drops is waited for', async (t) => {
  const { answer, letGo } = await heldAtCommit(server)
  proxy.cutAll()
  await waitFor(() =>
    database.value(`select count(*)::int from pg_stat_activity
      where datname = current_database() and application_name ~ '^rowstream( [0-9a-f]{8}-|$)' and query ~ 'pg_xact_status'`),
  ).finally(letGo)
  t.strictSame([(await answer).status, await ids()], [201, [7, 8]])
})

t.test('a retry is invited when PostgreSQL has rolled back', async (t) => {
  const { answer, letGo } = await heldAtCommit(server)
  await database.rows(`select pg_terminate_backend(pid) ${ADVISORY}`)
  const { status, headers, json } = await answer.finally(letGo)
  t.strictSame([status, headers['retry-after'], await ids()], [503, '1', []])
  t.match(json.message, /nothing was imported/)
})

t.test('a refusal at COMMIT is still a refusal', async (t) => {
  const { status, json } = await upload(server, 'refuse')
  t.strictSame([status, json.code, await ids()], [400, 'BAD_RECORD', []])
})

const assertUnknown = (t, { status, headers, json }) =>
  t.strictSame([status, json.code, headers['retry-after']], [500, 'OUTCOME_UNKNOWN', undefined])

t.test('the outcome is unknown while the transaction stays open', async (t) => {
  const { answer, letGo } = await heldAtCommit(impatient)
  proxy.cutAll()
  assertUnknown(t, await answer.finally(letGo))
  await waitFor(async () => (await ids()).length === 2)
})

t.test(
  'the outcome is unknown while the database stays away, and the command says so',
  async (t) => {
    atCommit = () => (isDown = true)
    assertUnknown(t, await upload(impatient))
    t.strictSame(await ids(), [7, 8])

    isDown = false
    atCommit = () => (isDown = true)
    const { code, stderr } = await command(impatient.origin)
    t.equal(code, 1)
    t.match(stderr, /unknown whether the rows were imported.*Look at the table/)
    t.strictSame(await ids(), [7, 7, 8, 8])
  },
)

t.test('a rollback says nothing of what a foreign server did', async (t) => {
  const { hostname, port, username, password } = new URL(database.url)
  await database.rows(`
    create extension postgres_fdw;
    create server far foreign data wrapper postgres_fdw
      options (host '${hostname}', port '${port}', dbname '${database.name}');
    create user mapping for current_user server far
      options (user '${username}', password '${decodeURIComponent(password)}');
    create foreign table far_notes (id int, body text) server far options (table_name 'notes')`)
  const gate = await database.pool.connect()
  await gate.query('select pg_advisory_lock(1)')
  const answer = server.post('/tables/far_notes', 'text/csv', csv('wait'))
  await waitFor(() => database.value(`select count(*)::int ${ADVISORY}`))
  await database.terminate()
  assertUnknown(t, await answer.finally(() => gate.release(true)))
})

for (const [name, answer] of Object.entries({
  "a proxy's error page": (response) => response.writeHead(504).end('<h1>Gateway Timeout</h1>'),
  'an answer that is cut': (response) =>
    response.writeHead(201).write('{"ins', () => response.socket.end()),
})) {
  t.test(`the command takes ${name} for an unknown outcome`, async (t) => {
    const front = http.createServer((request, response) =>
      request.resume().on('end', () => answer(response)),
    )
    await once(front.listen(0, '127.0.0.1'), 'listening')
    atEnd(() => front.close())
    const { code, stderr } = await command(`http://127.0.0.1:${front.address().port}`)
    t.equal(code, 1)
    t.match(stderr, /unknown whether the rows were imported, so look at the table/)
  })
}
