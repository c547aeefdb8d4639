// A real demo folder is too large to keep. This one is laid out as the release did it, and holds the release's dump.
import { chownSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import pg from 'pg'
import t from 'tap'
import { findAccount, runAs } from '../../dist/db/embedded/account.js'
import { freePort } from '../../dist/db/embedded/start-embedded.js'
import { scratchFolder } from '../support/files.js'
import { follow } from '../support/http.js'
import { serve } from '../support/process.js'
import { waitFor } from '../support/wait.js'
import { passTransaction, stored } from './stored.js'

const PASSWORD = '0123456789abcdef'.repeat(3)
const INITDB_OPTIONS = [
  '--username=postgres',
  '--auth=scram-sha-256',
  '--encoding=UTF8',
  '--locale=C',
  '--locale-provider=builtin',
  '--builtin-locale=C.UTF-8',
]
const ORDERS = 'select to_json(orders)::text as json from orders order by id'

async function connected(config, use) {
  const client = new pg.Client(config)
  await client.connect()
  return use(client).finally(() => client.end())
}

/** Gives the orders in it, as JSON. */
async function layOutDemo(folder) {
  const account = await findAccount()
  // The tests' own server is the embedded one, so it knows where those programs are.
  const {
    rows: [{ setting: programs }],
  } = await connected(process.env.TEST_DATABASE_URL, (client) =>
    client.query("select setting from pg_config where name = 'BINDIR'"),
  )
  const cluster = `${folder}/postgres`
  writeFileSync(`${folder}/password`, PASSWORD)
  if (account.uid !== undefined) chownSync(folder, account.uid, account.gid)
  await runAs(account, `${programs}/initdb`, [
    '-D',
    cluster,
    `--pwfile=${folder}/password`,
    '--no-sync',
    ...INITDB_OPTIONS,
  ])
  renameSync(`${folder}/password`, `${cluster}/rowstream-password`)

  const port = await freePort()
  const settings = `-c port=${port} -c listen_addresses=127.0.0.1 -c unix_socket_directories= -c fsync=off`
  await runAs(account, `${programs}/pg_ctl`, [
    'start',
    '-D',
    cluster,
    '-l',
    `${cluster}/server.log`,
    '-o',
    settings,
  ])
  try {
    return await connected(
      { host: '127.0.0.1', port, user: 'postgres', password: PASSWORD, options: '-c timezone=UTC' },
      async (client) => {
        await client.query(stored('demo.sql'))
        const {
          rows: [{ last }],
        } = await client.query('select max(_rowstream_xid) as last from page_views')
        await passTransaction(client, Number(last))
        return (await client.query(ORDERS)).rows.map(({ json }) => json)
      },
    )
  } finally {
    await runAs(account, `${programs}/pg_ctl`, ['stop', '-D', cluster])
  }
}

t.test('a demo folder opens with its rows, is not seeded again, and stays live', async (t) => {
  const folder = scratchFolder()
  const orders = await layOutDemo(folder)
  t.equal(
    readFileSync(`${folder}/postgres/PG_VERSION`, 'utf8'),
    '18\n',
    "the release's folders are PostgreSQL 18's",
  )
  t.equal(orders.length, 8)

  const demo = await serve(['--data', folder])
  t.teardown(() => demo.stop())
  t.strictSame(await demo.lines('/tables/orders'), orders)
  for (const report of ['paid-orders', 'order-lines', 'daily-revenue', 'running-total'])
    t.ok((await demo.lines(`/reports/${report}`)).length > 0, report)
  const seen = follow(await demo.open('/live/page_views?select=id'))
  t.teardown(seen.leave)
  await waitFor(() => seen.closed || seen.text.split('\n').length > 5)
  t.match(seen.text, /^{"id":1}\n{"id":2}\n{"id":3}\n *{"id":4}\n *{"id":5}\n/)
})
