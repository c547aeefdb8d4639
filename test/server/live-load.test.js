import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { createDatabase, roleName } from '../support/database.js'
import { subscribe } from '../support/live.js'
import { cli } from '../support/process.js'
import { recordStatements, startProxy } from '../support/proxy.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'

const [login, reader] = [roleName(), roleName()]
const database = await createDatabase(`
  create table unrelated (n int);
  create table open (id int primary key);
  create table guarded (id int primary key);
  create table gated (id int primary key);
  create role ${reader}; grant select on open, guarded, gated to ${reader};
  create role ${login} login noinherit password 'only-for-tests' in role ${reader};
  alter table guarded enable row level security; create policy everyone on guarded using (true);
  alter table gated enable row level security; create policy gate on gated using (pg_advisory_xact_lock_shared(id)::text = '')`)
const tracking = await Promise.all(
  [['open', '--no-notify'], ['guarded'], ['gated']].map((args) =>
    cli(['track', ...args, '--apply', '--db', database.url]),
  ),
)
const asLogin = {
  url: Object.assign(new URL(database.url), { username: login, password: 'only-for-tests' }).href,
}
const token = await bearerOf({ role: reader })
const flags = { 'jwt-secret': SECRET, 'live-poll-ms': 50 }
async function startRecorded(target) {
  const recorded = await recordStatements(target)
  return { ...(await startServer(recorded, flags)), statements: recorded.statements }
}
const [asOwner, asAuthenticator] = [await startRecorded(database), await startRecorded(asLogin)]
const listeners = () =>
  database.column(
    "select pid from pg_stat_activity where datname = current_database() and query like 'listen%'",
  )

t.test('several tables can be tracked at the same time', async (t) => {
  t.match(tracking, [{ code: 0 }, { code: 0 }, { code: 0 }])
})

const FILTERS = 30
for (const [name, server, table, id] of [
  ["the server's user reads the table", asOwner, 'open', 101],
  ["only the token's role reads the table", asAuthenticator, 'open', 102],
  ['row-level security binds every role', asAuthenticator, 'guarded', 103],
]) {
  t.test(`commits to other tables make no filter query again, where ${name}`, async (t) => {
    const subscribers = []
    for (let n = 0; n < FILTERS; n++)
      subscribers.push(await subscribe(t, server, `${table}?_from=now&id=gt.${n}`, token))
    server.statements.length = 0
    const byFilters = () => server.statements.filter(({ sql }) => sql.includes('t."id" >')).length
    const COMMITS = 5
    for (let round = 0; round < COMMITS; round++) {
      await database.rows('insert into unrelated values (1)')
      await sleep(150)
    }
    t.ok(byFilters() <= FILTERS, `${byFilters()} queries after ${COMMITS} commits`)
    await database.rows(`insert into ${table} values (${id})`)
    for (const seen of subscribers) t.strictSame(await seen.rows(1), [{ id }])
    t.ok(byFilters() >= FILTERS, 'a commit to the table itself does')
  })
}

t.test(
  'a shared query runs for as long as one of its subscribers stays, and no longer',
  async (t) => {
    const gate = await database.pool.connect()
    t.teardown(() => gate.release(true))
    await gate.query('select pg_advisory_lock(1), pg_advisory_lock(2)')
    const blocked = () =>
      database.value(
        "select count(*)::int from pg_stat_activity where datname = current_database() and wait_event = 'advisory'",
      )
    const [first, second] = [
      await subscribe(t, asOwner, 'gated', token),
      await subscribe(t, asOwner, 'gated', token),
    ]
    await database.rows('insert into gated values (1)')
    await waitFor(blocked)
    first.leave()
    await waitFor(async () =>
      (await asOwner.get('/metrics', token)).text.includes('live_subscribers 1\n'),
    )
    await gate.query('select pg_advisory_unlock(1)')
    t.strictSame(await second.rows(1), [{ id: 1 }])

    await database.rows('insert into gated values (2)')
    await waitFor(blocked)
    second.leave()
    await t.resolves(waitFor(async () => (await blocked()) === 0, 3000))
  },
)

t.test('a listening connection that goes silent is replaced', async (t) => {
  let silent = false
  const proxy = await startProxy(database.url, () => {
    let listens = false
    const isOld = !silent
    const pass = (bytes) => {
      if (listens && isOld && silent) return 0
      listens ||= bytes.includes('LISTEN')
    }
    return { pass, stall: true }
  })
  const server = await startServer(proxy, { 'live-poll-ms': 60_000 })
  await waitFor(async () => (await listeners()).length === 0)
  const seen = await subscribe(t, server, 'guarded?_from=now')
  await waitFor(async () => (await listeners()).length === 1)
  await sleep(200)
  silent = true
  await database.rows('insert into guarded values (200)')
  await waitFor(() => proxy.faults === 1)
  t.strictSame(await seen.rows(1), [{ id: 200 }])
})
