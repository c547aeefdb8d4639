import pg from 'pg'
import t from 'tap'
import { atEnd, checkedOut, createDatabase } from '../support/database.js'
import { drain, NDJSON } from '../support/http.js'
import { startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'
import { startStatementProxy } from './statement-proxy.js'

const ROWS = 200_000
const database = await createDatabase(`
  create table big as select n as id, 0 as version, repeat('x', 20) as padding
    from generate_series(1, ${ROWS}) n;
  analyze big`)
const PATH = '/tables/big?_order=any'
const skip =
  (await database.value("select current_setting('server_version_num')::int < 140000")) &&
  'PostgreSQL 13 scans the whole table for a range of blocks'

/** What happens between the first half's snapshot and the start of the second. */
let beforeSecond
let secondHalves = 0
let wholeReads = 0
/** Keeps a half from ending, even if all its rows fit into its socket. */
let gate
const proxy = await startStatementProxy(database, async ({ sql, previous }) => {
  if (sql.startsWith('set transaction snapshot')) {
    secondHalves++
    await beforeSecond?.()
  }
  const readsRows = /^select t\."id" as c0.* from "public"."big" as t(?!.* limit 0$)/.test(sql)
  if (readsRows) wholeReads++
  if (previous.includes('t.ctid >=') && !previous.endsWith('limit 0')) await gate?.opened
})
const server = await startServer(proxy)
t.beforeEach(() => void ([secondHalves, wholeReads, beforeSecond] = [0, 0]))

const writer = new pg.Client(database.url)
await writer.connect()
atEnd(() => writer.end())

function shutGate() {
  gate = {}
  gate.opened = new Promise((resolve) => (gate.open = resolve))
}

/** Reads the table. The gate is shut until the response has begun, and `meanwhile` is done. */
async function read(meanwhile) {
  shutGate()
  const response = await server.open(PATH, NDJSON)
  await meanwhile?.(response)
  const drained = drain(response)
  gate.open()
  return drained
}

const sorted = (lines) => lines.toSorted().join()
const rowsNow = async () => sorted(await database.oracle('select * from big'))
const halvesAtWork = `from pg_stat_activity
  where datname = current_database() and query ~ 'ctid' and pid <> pg_backend_pid()
    and state = 'active'`

t.test('two halves give each row of one moment once', { skip }, async (t) => {
  const expected = await rowsNow()
  // The new versions go to the table's last blocks.
  beforeSecond = () => writer.query('update big set version = 1 where id % 1000 = 0')
  t.ok(sorted((await read()).lines) === expected)
  t.strictSame([secondHalves, wholeReads], [1, 0])

  beforeSecond = undefined
  const { json, headers } = await server.get(`${PATH}&select=id`, { prefer: 'count=exact' })
  t.equal(new Set(json.map(({ id }) => id)).size, ROWS)
  t.equal(json.length, ROWS)
  t.equal(headers['content-range'], `0-${ROWS - 1}/${ROWS}`)
})

t.test('one statement reads it all if the second half cannot start', { skip }, async (t) => {
  const expected = await rowsNow()
  beforeSecond = () => Promise.reject(new Error('No connection.'))
  t.ok(sorted((await read()).lines) === expected)
  t.strictSame([secondHalves, wholeReads], [1, 1])
})

t.test('a lock that comes between the halves holds neither up for good', { skip }, async (t) => {
  const expected = await rowsNow()
  let locking
  beforeSecond = async () => {
    locking = writer.query('begin; lock table big; commit')
    await waitFor(() =>
      database.value(
        "select count(*) > 0 from pg_locks where relation = 'big'::regclass and not granted",
      ),
    )
  }
  t.ok(sorted((await read()).lines) === expected)
  await locking
  t.strictSame([secondHalves, wholeReads], [1, 1])
})

t.test(
  'schemas that are swapped between the halves do not join two tables',
  { skip },
  async (t) => {
    const SWAP = `alter schema public rename to spare; alter schema staging rename to public;
    alter schema spare rename to staging`
    await database.rows(
      'create schema staging; create table staging.big as select id, -1 as version, padding from big',
    )
    beforeSecond = () => writer.query(SWAP)
    const { lines, complete } = await read()
    const expected = await rowsNow()
    await database.rows(`${SWAP}; drop schema staging cascade`)
    t.ok(complete && sorted(lines) === expected)
    t.equal(secondHalves, 1)
  },
)

t.test('the loss of one half breaks the stream', { skip }, async (t) => {
  const { complete } = await read(async () => {
    const killed = await database.column(
      `select pg_terminate_backend(pid) from (select pid ${halvesAtWork} limit 1) as one`,
    )
    t.strictSame(killed, [true])
  })
  t.equal(complete, false)
})

t.test('a reader who leaves frees both connections', { skip }, async (t) => {
  shutGate()
  const response = (await server.open(PATH)).on('error', () => {})
  t.equal(checkedOut(), 2)
  response.destroy()
  await t.resolves(waitFor(() => checkedOut() === 0))
  gate.open()
})

t.test('a filter, few cursors or an heir leave it to one statement', async (t) => {
  t.equal((await server.lines(`${PATH}&id=gt.10&select=id`)).length, ROWS - 10)
  const narrow = await startServer(proxy, { 'max-cursors': 3 })
  t.equal((await narrow.lines(`${PATH}&select=id`)).length, ROWS)
  await database.rows('create table heir () inherits (big); insert into heir values (0)')
  t.equal((await server.lines(`${PATH}&select=id`)).length, ROWS + 1)
  t.strictSame([secondHalves, wholeReads], [0, 3])
})
