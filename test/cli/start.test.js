// What `serve` and `track` say at start. Certificates need a server with TLS, and are in test/system/tls.test.js.
import { chmodSync } from 'node:fs'
import t from 'tap'
import { freePort } from '../../dist/db/embedded/start-embedded.js'
import { createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { cli, serve } from '../support/process.js'

const database = await createDatabase(`
  create table orders (id int primary key); insert into orders values (1);
  create schema sales; create view sales.totals as select 1 as total;
  create schema unserved; create table unserved.secrets (id int);
  create schema older;
  create function older.current_setting(text) returns text language sql
    as $$ select case $1 when 'server_version' then '12.22' else pg_catalog.current_setting($1) end $$`)
const cwd = scratchFolder()
const { password } = new URL(database.url)
const withoutPassword = database.url.replace(`:${password}@`, '@')
const COMMANDS = [
  ['serve', '--port', '0'],
  ['track', 'orders'],
]
/** Well under the minute for which PostgreSQL waits for a password. A command that is still running then has no exit code. */
const BOUNDED = {
  cwd,
  timeout: 30_000,
  killSignal: 'SIGKILL',
  env: { PGPASSWORD: '', PGPASSFILE: `${cwd}/none` },
}

/** The warnings of a server that starts and serves. */
async function warningsOf(args, options) {
  const server = await serve(args, options)
  const rows = await server.lines('/tables/orders').finally(() => server.stop())
  if (rows.length !== 1) throw new Error(`The server gave ${rows.length} rows.`)
  return [...server.stderr.matchAll(/^rowstream: warning: (.*)$/gm)].map(([, warning]) => warning)
}

t.test(
  'a missing password is named, and the command ends without waiting for PostgreSQL to give up',
  async (t) => {
    for (const command of COMMANDS) {
      t.match(await cli([...command, '--db', withoutPassword], BOUNDED), {
        code: 1,
        stderr: /^rowstream: [^\n]*asks for a password.*PGPASSWORD[^\n]*\n$/,
      })
    }
  },
)

t.test('a password may come from a file instead', async (t) => {
  const passwordFile = `${scratchFolder({ pgpass: `*:*:*:*:${password}\n` })}/pgpass`
  chmodSync(passwordFile, 0o600)
  t.strictSame(
    await warningsOf(['--db', withoutPassword], { env: { PGPASSFILE: passwordFile } }),
    [],
  )
})

t.test('a TLS file that cannot be read is named, with its parameter', async (t) => {
  for (const [command, name] of [
    [COMMANDS[0], 'sslrootcert'],
    [COMMANDS[1], 'sslkey'],
  ]) {
    const stderr = `rowstream: The file "missing.pem", which is the database URL's ${name}, cannot be read (ENOENT).\n`
    t.match(await cli([...command, '--db', `${database.url}?${name}=missing.pem`], BOUNDED), {
      code: 1,
      stderr,
    })
  }
})

t.test(
  'a server without TLS is refused in one line when TLS is asked for, also by sslrootcert=system',
  async (t) => {
    for (const search of ['sslmode=require', 'sslrootcert=system']) {
      t.match(await cli([...COMMANDS[0], '--db', `${database.url}?${search}`], BOUNDED), {
        code: 1,
        stderr: /^rowstream: [^\n]*does not offer TLS.*sslmode=disable[^\n]*\n$/,
      })
    }
  },
)

t.test('each --table that is not there gets a warning, and the others are served', async (t) => {
  const warnings = await warningsOf([
    '--db',
    database.url,
    '--schema',
    'public,sales',
    '--table',
    "orders,ordrs,sales.totals,totals,sales.orders,unserved.secrets,it's",
  ])
  t.strictSame(
    warnings,
    ["it's", 'ordrs', 'sales.orders', 'unserved.secrets'].map(
      (name) =>
        `--table "${name}" is no table or view in the schemas that are served (public, sales).`,
    ),
  )
})

t.test(
  'each replica that cannot be used gets a warning without its password, and the primary serves',
  async (t) => {
    const replicas = [
      `postgres://me:hunter2@127.0.0.1:${await freePort()}/db`,
      `${database.url}x`,
      `${database.url}?sslrootcert=missing.pem`,
      database.url,
    ]
    const warnings = await warningsOf(
      ['--db', database.url, ...replicas.flatMap((url) => ['--replica', url])],
      { cwd },
    )
    t.match(warnings, [
      /^Replica 1: .*ECONNREFUSED/,
      /^Replica 2: .*does not exist/,
      /^Replica 3: .*"missing.pem"/,
    ])
    t.equal(warnings.length, 3)
    t.notMatch(warnings.join(), new RegExp(`hunter2|${password}`))
  },
)

t.test(
  'a server that says it is older than PostgreSQL 13 gets a warning from serve, and stops track',
  async (t) => {
    const older = `${database.url}?options=${encodeURIComponent('-c search_path=older,pg_catalog,public')}`
    const message = 'The database is PostgreSQL 12.22, and Rowstream needs 13 or later.'
    t.strictSame(await warningsOf(['--db', older]), [message])
    t.match(await cli(['track', 'orders', '--db', older]), { code: 1, stderr: message })
  },
)
