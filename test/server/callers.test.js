import t from 'tap'
import { loadConfig } from '../../dist/src/server/config/config.js'
import { createDatabase, roleName } from '../support/database.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'

const role = roleName()
const database = await createDatabase(`
  create table big as select n as id, repeat('x', 500) as padding from generate_series(1, 60000) n;
  alter table big add primary key (id);
  create table locked (id int primary key);
  create role ${role}; grant select on big, locked to ${role}`)
const [ann, bob] = [await bearerOf({ role, sub: 'ann' }), await bearerOf({ role, sub: 'bob' })]
const start = (flags) =>
  startServer(database, { 'jwt-secret': SECRET, 'connection-wait-ms': 3000, ...flags })

/** Runs `check` while ten requests wait for a lock, `blocked` of them in the database. */
async function whileBlocked(server, headers, blocked, check) {
  const locker = await database.pool.connect()
  await locker.query('begin; lock table locked')
  // They differ, or they would share a query.
  const slow = Array.from({ length: 10 }, (_, n) =>
    server.get(`/tables/locked?limit=${n + 1}`, headers),
  )
  try {
    await waitFor(
      async () =>
        (await database.value(
          "select count(*)::int from pg_stat_activity where datname = current_database() and wait_event = 'relation'",
        )) >= blocked,
    )
    await check()
  } finally {
    await locker.query('commit')
    locker.release()
    await Promise.all(slow)
  }
}

t.test("one subject's slow requests leave connections for the others", async (t) => {
  const server = await start()
  await whileBlocked(server, ann, 8, async () =>
    t.equal((await server.get('/tables/big?limit=1', bob)).status, 200),
  )
})

t.test('a server whose pool is full is still ready', async (t) => {
  const server = await start({ 'api-key': 'key' })
  await whileBlocked(server, { 'x-api-key': 'key' }, 10, async () =>
    t.equal((await server.get('/readyz')).status, 200),
  )
})

t.test("one subject's snapshots leave a cursor for the others", async (t) => {
  const server = await start()
  const responses = []
  for (const caller of [ann, ann, ann, ann, ann, bob])
    responses.push(await server.open('/tables/big', { ...caller, prefer: 'snapshot' }))
  t.strictSame(
    responses.map(({ statusCode }) => statusCode),
    [200, 200, 200, 200, 429, 200],
  )
  for (const response of responses) response.destroy()
})

t.test("a caller's streams past its limit get a 429, until one ends", async (t) => {
  const server = await start({ 'max-streams-per-caller': 1 })
  const first = await server.open('/tables/big', ann)
  t.match((await server.get('/tables/big?limit=1', ann)).json, {
    statusCode: 429,
    code: 'TOO_MANY_STREAMS',
  })
  t.equal((await server.get('/tables/big?limit=1', bob)).status, 200)
  first.destroy()
  await waitFor(async () => (await server.get('/tables/big?limit=1', ann)).status === 200)
})

t.test('--jwt-require-exp refuses a token that never expires', async (t) => {
  const server = await start({ 'jwt-require-exp': true })
  t.match((await server.get('/tables/big?limit=1', ann)).json, {
    statusCode: 401,
    message: /exp claim is missing/,
  })
  t.equal(
    (
      await server.get(
        '/tables/big?limit=1',
        await bearerOf({ role, exp: Math.floor(Date.now() / 1000) + 60 }),
      )
    ).status,
    200,
  )
})

t.test('a URL with several hosts is refused as that, without its password', async (t) => {
  for (const db of [
    'postgres://u:secret@a:5432,b:5432/d',
    'postgresql://a,b/d',
    'postgres:///d?host=a,b',
  ]) {
    t.throws(() => loadConfig({ db }, {}), { message: /^--db names several hosts(?!.*secret)/ })
  }
  t.equal(loadConfig({ db: 'postgres://u:a,b@host/d' }, {}).db, 'postgres://u:a,b@host/d')
})
