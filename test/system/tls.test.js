import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { atEnd, createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { cli, serve } from '../support/process.js'
import { startCluster } from './services.js'

const cluster = await startCluster({ fsync: 'off' }, { tls: true })
atEnd(() => cluster.stop())
const database = await createDatabase(
  'create view session as select ssl from pg_stat_ssl where pid = pg_backend_pid()',
  cluster.url,
)
/** The certificate is self-signed, for localhost. */
const certificate = await database.value(
  "select current_setting('data_directory') || '/server.crt'",
)
const byName = database.url.replace('127.0.0.1', 'localhost')
/** Well under the minute for which PostgreSQL waits for a login. A command that is still running then has no exit code. */
const BOUNDED = { timeout: 30_000, killSignal: 'SIGKILL' }

const refusal = (url) => cli(['serve', '--port', '0', '--db', url], BOUNDED)
async function sessionOf(url, env) {
  const server = await serve(['--db', url], { env })
  return server.lines('/tables/session').finally(() => server.stop())
}

t.test('a self-signed certificate is refused in one line that names the ways out', async (t) => {
  const stderr =
    /^rowstream: [^\n]*certificate is not trusted.*sslrootcert=FILE.*sslmode=no-verify[^\n]*\n$/
  for (const search of [
    'sslmode=require',
    'sslmode=prefer',
    'sslmode=verify-full',
    'sslrootcert=system',
    'sslrootcert=system&sslmode=require&uselibpqcompat=true',
  ]) {
    t.match(await refusal(`${byName}?${search}`), { code: 1, stderr }, search)
  }
  t.match(await cli(['track', 'anything', '--db', `${byName}?sslmode=verify-full`], BOUNDED), {
    code: 1,
    stderr,
  })
})

t.test('a certificate for another host is refused, with the way out', async (t) => {
  const otherHost = database.url.replace('127.0.0.1', '127.1')
  t.match(await refusal(`${otherHost}?sslmode=require&sslrootcert=${certificate}`), {
    code: 1,
    stderr: /for another host.*sslmode=verify-ca/,
  })
  t.strictSame(
    await sessionOf(
      `${otherHost}?uselibpqcompat=true&sslmode=verify-ca&sslrootcert=${certificate}`,
    ),
    ['{"ssl":true}'],
  )
})

t.test('each way out connects over TLS', async (t) => {
  for (const search of [`sslmode=require&sslrootcert=${certificate}`, 'sslmode=no-verify']) {
    t.strictSame(await sessionOf(`${byName}?${search}`), ['{"ssl":true}'], search)
  }
})

t.test('long answers are whole over TLS, also for a reader that pauses', async (t) => {
  await database.rows(`
    create table long as select n as id, repeat(md5(n::text), 1 + n % 700) as body
      from generate_series(1, 3000) n;
    alter table long add primary key (id)`)
  const rows = await database.rows('select * from long order by id')
  const expected = rows.map((row) => `${JSON.stringify(row)}\n`).join('')
  const server = await serve(['--db', `${byName}?sslmode=no-verify`])
  t.teardown(() => server.stop())
  for (const headers of [{}, { prefer: 'snapshot' }]) {
    const response = await server.open('/tables/long?order=id&_format=ndjson', headers)
    await sleep(200)
    t.ok((await text(response)) === expected)
  }
})

t.test('sslrootcert=system trusts the authorities that Node trusts', async (t) => {
  t.strictSame(
    await sessionOf(`${byName}?sslrootcert=system`, { NODE_EXTRA_CA_CERTS: certificate }),
    ['{"ssl":true}'],
  )
})

t.test('a client certificate that is none is named', async (t) => {
  const file = `${scratchFolder({ 'not.pem': 'no certificate' })}/not.pem`
  t.match(await refusal(`${byName}?sslmode=no-verify&sslcert=${file}&sslkey=${file}`), {
    code: 1,
    stderr: /sslcert and sslkey are not/,
  })
})
