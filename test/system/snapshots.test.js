import { once } from 'node:events'
import { existsSync, readFileSync } from 'node:fs'
import net from 'node:net'
import t from 'tap'
import { atEnd, createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { request } from '../support/http.js'
import { cli, serve, startCli } from '../support/process.js'
import { startProxy } from '../support/proxy.js'
import { seeded } from '../support/seeded.js'
import { waitFor } from '../support/wait.js'
import { startCluster, startPgBouncer, startReplica } from './services.js'

const ROWS = 80_000
const stopping = (service) => (atEnd(() => service.stop()), service)
const primary = stopping(await startCluster({ fsync: 'off' }))
const database = await createDatabase(
  `
  create table accounts (id int primary key, balance int not null, padding text);
  insert into accounts select n, 100, repeat(md5(n::text), 8) from generate_series(1, ${ROWS}) n;
  create table doomed (like accounts including all);
  insert into doomed select * from accounts;
  create table changes (id serial primary key);
  create view places as select pg_is_in_recovery() as on_replica`,
  primary.url,
)
const replica = stopping(await startReplica(primary.url))
const replicaUrl = replica.url.replace(/postgres$/, database.name)
const pooler = stopping(await startPgBouncer(database.url))
const startPair = (...args) => Promise.all([1, 2].map(async () => stopping(await serve(args))))
const PAIRS = {
  'with a replica': await startPair('--db', database.url, '--replica', replicaUrl),
  'behind PgBouncer': await startPair('--db', pooler.url),
}
const cwd = scratchFolder()
const linesOf = (file) => readFileSync(`${cwd}/${file}`, 'utf8').split('\n').slice(0, -1)
const holders = () =>
  database.column(
    "select pid from pg_stat_activity where application_name like 'rowstream snapshot%'",
  )
const makeSnapshot = async ({ origin }, options) =>
  (await request(`${origin}/snapshots`, { method: 'POST', ...options })).json.id
const endSnapshot = ({ origin }, id) => request(`${origin}/snapshots/${id}`, { method: 'DELETE' })

/** One address for the instances, which take turns. `pass` is as for `startProxy`. */
async function startBalancer(instances, pass) {
  const proxies = await Promise.all(instances.map(({ origin }) => startProxy(origin, () => pass())))
  let turn = 0
  const server = net.createServer((client) => {
    const { port } = new URL(proxies[turn++ % proxies.length].url)
    const upstream = net.connect(port, '127.0.0.1')
    upstream.on('error', () => client.destroy()).pipe(client)
    client.on('error', () => {}).on('close', () => upstream.destroy())
    client.pipe(upstream)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  atEnd(() => void server.close())
  return { origin: `http://127.0.0.1:${server.address().port}`, proxies }
}

/** Cuts each connection after at most 2 MB. */
function cutting() {
  const { below } = seeded(15)
  return () => {
    const length = 500_000 + below(1_500_000)
    return { pass: (_bytes, offset) => length - offset }
  }
}

/** Updates, deletes and inserts all over the table until `running` ends, and gives how often. */
async function churnDuring(running) {
  const { below } = seeded(3)
  let isOver = false
  void running.finally(() => (isOver = true))
  let rounds = 0
  for (; !isOver; rounds++) {
    await database.rows(`
      update accounts set balance = balance + 1 where id % 500 = ${below(500)};
      delete from accounts where id % 5000 = ${below(5000)};
      insert into accounts select max(id) + 1, 0 from accounts;
      insert into changes default values`)
  }
  return rounds
}

const exportArguments = (origin, table, file, ...flags) => [
  'export',
  `${origin}/tables/${table}`,
  ...['-o', file, '--parallel', '4', '-H', 'Accept-Encoding: identity', ...flags],
]

/** Runs an export whose streams stand still after 1 MB, calls `disturb`, and then cuts them. */
async function disturbedExport(instances, table, file, disturb) {
  let stall = true
  const { origin, proxies } = await startBalancer(instances, () =>
    stall ? { stall, pass: (_bytes, offset) => 1_000_000 - offset } : {},
  )
  const command = exportArguments(origin, table, file, '--snapshot')
  const run = startCli(command, { cwd })
  await waitFor(() => proxies[0].faults + proxies[1].faults === 4)
  await disturb(run)
  stall = false
  for (const proxy of proxies) proxy.cutAll()
  return { ...(await run.ended), again: () => cli(command, { cwd }) }
}

for (const [index, [where, instances]] of Object.entries(PAIRS).entries()) {
  t.test(`an export that is cut again and again is the table as it was, ${where}`, async (t) => {
    const then = await database.oracle('select * from accounts order by id')
    const { origin, proxies } = await startBalancer(instances, cutting())
    const file = `cut-${index}.ndjson`
    const running = cli(exportArguments(origin, 'accounts', file, '--snapshot'), { cwd })
    await waitFor(async () => (await holders()).length === 1)
    t.ok((await churnDuring(running)) > 1)
    t.match(await running, { code: 0 })
    t.ok(
      proxies.every(({ faults }) => faults > 0),
      'both instances served, and were cut',
    )
    t.ok(linesOf(file).join() === then.join())
    t.strictSame(await holders(), [])
  })

  t.test(`several tables are exported at one moment, ${where}`, async (t) => {
    const tables = ['accounts', 'changes']
    const then = await Promise.all(
      tables.map((table) => database.oracle(`select * from ${table} order by id`)),
    )
    const id = await makeSnapshot(instances[0])
    for (const [nth, table] of tables.entries()) {
      const file = `${table}-${index}.ndjson`
      const command = exportArguments(instances[nth].origin, table, file, '--snapshot-id', id)
      t.ok((await churnDuring(cli(command, { cwd }))) > 1)
      t.ok(linesOf(file).join() === then[nth].join(), table)
    }
    t.equal((await endSnapshot(instances[1], id)).status, 204)
    t.equal((await instances[0].get(`/tables/changes?_snapshot=${id}`)).status, 410)
  })

  t.test(`an export whose snapshot is lost fails, and then starts over, ${where}`, async (t) => {
    const file = `lost-${index}.ndjson`
    const { code, stderr, again } = await disturbedExport(instances, 'accounts', file, async () =>
      database.rows('select pg_terminate_backend($1)', await holders()),
    )
    t.equal(code, 1)
    t.match(stderr, /snapshot has ended/)
    t.notOk(existsSync(`${cwd}/${file}`))
    await database.rows('update accounts set balance = 7 where id % 100 = 1')
    t.match(await again(), { code: 0 })
    const now = await database.oracle('select * from accounts order by id')
    t.ok(linesOf(file).join() === now.join())
  })

  t.test(`an abandoned snapshot frees its connection, ${where}`, async (t) => {
    const headers = { 'content-type': 'application/json' }
    await makeSnapshot(instances[0], { headers, body: '{"expiresIn":1}' })
    t.equal((await holders()).length, 1)
    await waitFor(async () => (await holders()).length === 0)
  })
}

t.test('an export that is killed goes on at the same moment', async (t) => {
  const then = await database.oracle('select * from accounts order by id')
  const { again } = await disturbedExport(
    PAIRS['behind PgBouncer'],
    'accounts',
    'killed.ndjson',
    async (run) => {
      const state = `${cwd}/killed.ndjson.partial/state.json`
      await waitFor(() => existsSync(state) && /"rows": ?[1-9]/.test(readFileSync(state, 'utf8')))
      await run.stop('SIGKILL')
    },
  )
  await database.rows('update accounts set balance = 8 where id % 100 = 2')
  t.match(await again(), { code: 0, stderr: /Going on from/ })
  t.ok(linesOf('killed.ndjson').join() === then.join())
})

t.test('an export of a table that is truncated fails, and leaves no file', async (t) => {
  const { code, stderr } = await disturbedExport(
    PAIRS['behind PgBouncer'],
    'doomed',
    'doomed.ndjson',
    () => database.rows('truncate doomed'),
  )
  t.equal(code, 1)
  t.match(stderr, /truncated/)
  t.notOk(existsSync(`${cwd}/doomed.ndjson`))
})

t.test('reads in a snapshot go to the server that holds it', async (t) => {
  const [instance] = PAIRS['with a replica']
  const id = await makeSnapshot(instance)
  t.strictSame(await instance.lines('/tables/places'), ['{"on_replica":true}'])
  t.strictSame(await instance.lines(`/tables/places?_snapshot=${id}`), ['{"on_replica":false}'])
  await endSnapshot(instance, id)
})

t.test('a standby that is served as the database holds snapshots too', async (t) => {
  const instance = stopping(await serve(['--db', replicaUrl]))
  const count = async (query = '') =>
    (await instance.lines(`/tables/changes?select=count()${query}`)).join()
  const now = async () => (await database.oracle('select count(*) from changes')).join()
  await waitFor(async () => (await count()) === (await now()))
  const then = await count()
  const id = await makeSnapshot(instance)
  await database.rows('insert into changes default values')
  await waitFor(async () => (await count()) !== then)
  t.equal(await count(`&_snapshot=${id}`), then)
  t.equal((await endSnapshot(instance, id)).status, 204)
})

t.test('the snapshots of an instance that is killed end with it', async (t) => {
  const instance = await serve(['--db', pooler.url])
  const id = await makeSnapshot(instance)
  await instance.stop('SIGKILL')
  await waitFor(async () => (await holders()).length === 0)
  const [other] = PAIRS['behind PgBouncer']
  t.equal((await other.get(`/tables/changes?_snapshot=${id}`)).status, 410)
})
