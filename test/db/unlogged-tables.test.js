import { Kysely, PostgresDialect } from 'kysely'
import pg from 'pg'
import t from 'tap'
import { runAs } from '../../dist/db/embedded/account.js'
import { install } from '../../dist/db/embedded/installation.js'
import { startEmbedded } from '../../dist/db/embedded/start-embedded.js'
import { createDb, keyset } from '../../dist/src/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { collect, settled } from '../support/wait.js'

const ROWS = 600
const folder = scratchFolder()
const postgres = await startEmbedded(folder, { fsync: 'off' })
atEnd(() => postgres.stop())
const { account, pgCtl, cluster } = await install(folder)
const database = await createDatabase(
  `create table logged (id int primary key, padding text);
  insert into logged select n, repeat('x', 20000) from generate_series(1, ${ROWS}) n;
  create unlogged table unlogged (like logged including all);
  insert into unlogged table logged`,
  postgres.url,
)
const config = { connectionString: database.url, application_name: 'rowstream app' }
const own = createDb(config)
const foreign = new Kysely({
  dialect: new PostgresDialect({ pool: new pg.Pool(config).on('error', () => {}) }),
})
atEnd(() => Promise.all([own.destroy(), foreign.destroy()]))

/** On each dialect: how many rows a read gives that is paused for a restart, or why it fails. */
async function readAcrossRestart(mode) {
  const reads = ['logged', 'unlogged'].flatMap((table) =>
    [own, foreign].map((db) =>
      keyset(db.selectFrom(table).selectAll(), { orderBy: ['id'], pageSize: 20 }),
    ),
  )
  for (const rows of reads) await rows.next()
  await settled(database.lastStatement)
  await runAs(account, pgCtl, ['restart', '-D', cluster, '-m', mode, '-l', `${cluster}/server.log`])
  const outcomes = reads.map((rows) =>
    collect(rows).then(
      (rest) => 1 + rest.length,
      (error) => error.code,
    ),
  )
  const [logged, unlogged] = [outcomes.slice(0, 2), outcomes.slice(2)]
  return { logged: await Promise.all(logged), unlogged: await Promise.all(unlogged) }
}

t.test('a read of an unlogged table goes on after a clean restart', async (t) => {
  t.strictSame(await readAcrossRestart('fast'), { logged: [ROWS, ROWS], unlogged: [ROWS, ROWS] })
})

t.test('a read of an unlogged table fails after crash recovery', async (t) => {
  const outcomes = await readAcrossRestart('immediate')
  t.equal(await database.value('select count(*)::int from unlogged'), 0, 'it was emptied')
  t.strictSame(outcomes, { logged: [ROWS, ROWS], unlogged: ['SCHEMA_CHANGED', 'SCHEMA_CHANGED'] })
})
