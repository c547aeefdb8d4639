import { randomBytes } from 'node:crypto'
import pg from 'pg'
import t from 'tap'
import { Pool } from '../../dist/db/connection/pool.js'
import { waitFor } from './wait.js'

/** What no output may depend on. */
const ODD_SETTINGS = {
  timezone: 'Asia/Kathmandu',
  datestyle: 'German, DMY',
  intervalstyle: 'iso_8601',
  extra_float_digits: '-3',
  bytea_output: 'escape',
}
const STANDARD_SETTINGS =
  '-c timezone=UTC -c datestyle=ISO,MDY -c intervalstyle=postgres -c extra_float_digits=1 -c bytea_output=hex'

// Nothing outside the process shows what a pool has lent, and `createDb()` keeps its pool private.
const pools = new Set()
const { lease } = Pool.prototype
Pool.prototype.lease = function (...args) {
  pools.add(this)
  return lease.apply(this, args)
}
export const checkedOut = () => [...pools].reduce((sum, pool) => sum + pool.usage.busy, 0)

const closers = []
/** Runs `close` when the file's tests are over, the last one added first. */
export const atEnd = (close) => void closers.unshift(close)
t.teardown(async () => {
  for (const close of closers) await close()
})

/** A new database. After each test, no connection may be checked out and no statement may run in it. */
export async function createDatabase(
  setup = '',
  server = process.env.TEST_DATABASE_URL,
  options = '',
) {
  if (!server) throw new Error('Run tests with npm test, or one file with node test/run.js FILE.')
  const name = `test_${randomBytes(6).toString('hex')}`
  const admin = new pg.Client(server)
  await admin.connect()
  await admin.query(`create database ${name} ${options}`)
  for (const [setting, value] of Object.entries(ODD_SETTINGS))
    await admin.query(`alter database ${name} set ${setting} = '${value}'`)
  await admin.end()
  const url = server.replace(/\/postgres$/, `/${name}`)
  const pool = new pg.Pool({
    connectionString: url,
    options: STANDARD_SETTINGS,
    application_name: 'oracle',
    max: 12,
  }).on('error', () => {})
  atEnd(() => pool.end())
  await pool.query(`${setup}; analyze`)

  const rows = async (sql, values) => (await pool.query(sql, values)).rows
  const column = async (sql, values) =>
    (await rows(sql, values)).map((row) => Object.values(row)[0])
  const OURS =
    "from pg_stat_activity where datname = current_database() and application_name like 'rowstream%' and backend_type = 'client backend'"
  const database = {
    name,
    url,
    pool,
    rows,
    column,
    value: async (sql, values) => (await column(sql, values))[0],
    /** PostgreSQL's own JSON for each row of a query, on one line. */
    oracle: async (sql, values) =>
      (await column(`select to_json(oracle.*)::text from (${sql}) as oracle`, values)).map((json) =>
        json.replace(/[\r\n]/g, ' '),
      ),
    /** The statements that Rowstream is running, or has left a transaction open after. */
    running: () => column(`select query ${OURS} and state <> 'idle'`),
    /** Whether a statement is in `pg_sleep()`. */
    isSleeping: () =>
      database.value(
        "select count(*) > 0 from pg_stat_activity where wait_event = 'PgSleep' and datname = current_database()",
      ),
    /** When Rowstream last started a statement. */
    lastStatement: () => database.value(`select max(query_start)::text ${OURS}`),
    terminate: () => rows(`select pg_terminate_backend(pid) ${OURS}`),
  }
  t.afterEach(() =>
    waitFor(async () => checkedOut() === 0 && (await database.running()).length === 0, 5000),
  )
  return database
}

/** Roles belong to the whole server, which test files share. */
export const roleName = () => `role_${randomBytes(6).toString('hex')}`
