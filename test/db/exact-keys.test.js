import assert from 'node:assert/strict'
import { Kysely, sql } from 'kysely'
import { PostgresJSDialect } from 'kysely-postgres-js'
import postgres from 'postgres'
import t from 'tap'
import { expose, keyset } from '../../dist/src/index.js'
import { createDatabase } from '../support/database.js'
import { onDialectsWithOddSettings, onEachDialect } from '../support/dialects.js'
import { query } from '../support/http.js'
import { KEYS, KEYS_TABLE } from '../support/key-types.js'
import { startApp } from '../support/server.js'

const database = await createDatabase(`${KEYS_TABLE}
  create table rounded as select array[1 + n * 1e-9::float8] as key from generate_series(1, 50) n;
  alter table rounded add primary key (key)`)

const dialects = onEachDialect(database)
const withOddSettings = onDialectsWithOddSettings(database)

let respond
const app = await startApp((app) => app.get('/', (request) => respond(request)))
const ids = (rows) => rows.map(({ id }) => id)
const idsOf = (lines) => ids(lines.map((line) => JSON.parse(line)))
const inOrder = (orderBy) => database.column(`select id from keys order by ${orderBy}`)

/** It gives up on a read that would never end. */
async function rowsOf(generator) {
  const rows = []
  for await (const row of generator) assert.ok(rows.push(row) < 1000, 'The rows repeat.')
  return rows
}

for (const [dialect, db] of Object.entries({ ...dialects, ...withOddSettings })) {
  t.test(`pages go on from a key of any type, on ${dialect}`, async (t) => {
    for (const [index, name] of Object.keys(KEYS).entries()) {
      const orders = [
        [name, 'id'],
        [`${name} desc`, 'id desc'],
      ]
      const [first, second] = index % 2 === 0 ? orders : orders.toReversed()
      const read = (orderBy) => keyset(db.selectFrom('keys').select('id'), { orderBy, pageSize: 4 })
      t.same(ids(await rowsOf(read(first))), await inOrder(first), `iterated by ${first}`)
      respond = () => read(second)
      t.same(idsOf(await app.lines('/')), await inOrder(second), `untouched by ${second}`)
    }
  })

  t.test(`a row that was sent is a position, on ${dialect}`, async (t) => {
    for (const name of Object.keys(KEYS).filter((name) => name !== 'document')) {
      const orderBy = [name, 'id']
      respond = ({ after }) => keyset(db.selectFrom('keys').select(orderBy), { orderBy, after })
      const lines = await app.lines('/')
      const rest = await app.lines(`/${query({ _after: lines[7] })}`)
      t.same(rest, lines.slice(8), `${name} after ${lines[7]}`)
    }
  })
}

for (const [dialect, db] of Object.entries(dialects)) {
  t.test(`a row that was iterated is a position, on ${dialect}`, async (t) => {
    for (const name of Object.keys(KEYS).filter((name) => name !== 'document')) {
      const orderBy = [name, 'id']
      const read = (after) =>
        rowsOf(keyset(db.selectFrom('keys').select(orderBy), { orderBy, after }))
      const rows = await read()
      t.same(ids(await read(rows[7])), ids(rows.slice(8)), name)
    }
    const orderBy = ['words', 'id']
    const read = (after) =>
      rowsOf(keyset(db.selectFrom('keys').select(orderBy), { orderBy, after }))
    const rows = await read()
    rows[1].words[2] = rows[7].words[2]
    t.same(await read([rows[1].words, rows[7].id]), rows.slice(8), 'an array that was changed')
  })

  t.test(`filters get their values unchanged, on ${dialect}`, async (t) => {
    respond = () => expose(db.selectFrom('keys').selectAll(), { key: ['id'] })
    const check = async (filter, condition) => {
      const expected = await database.column(`select id from keys where ${condition} order by id`)
      assert.ok(expected.length > 0)
      t.same(idsOf(await app.lines(`/${query({ select: 'id', ...filter })}`)), expected, condition)
    }
    for (const name of Object.keys(KEYS)) {
      const text = await database.value(`select concat(${name}) from keys where id = 4`)
      await check({ [name]: `gte.${text}` }, `${name} >= (select ${name} from keys where id = 4)`)
    }
    await check({ flag: 'in.(true)' }, 'flag')
    await check({ flag: 'eq(any).{true}' }, 'flag')
    await check({ flags: 'cs.{true}' }, 'true = any (flags)')
    await check({ document: 'cs.{"n":9007199254740993}' }, `document @> '{"n":9007199254740993}'`)
    await check({ network: 'gt.10.0.2.1/24' }, "network > '10.0.2.1/24'")
  })

  t.test(`a value that does not fit is the caller's mistake, on ${dialect}`, async (t) => {
    respond = () => expose(db.selectFrom('keys').selectAll(), { key: ['id'] })
    for (const name of ['instant', 'flag', 'big', 'mood', 'doubles', 'period']) {
      const after = await app.get(`/${query({ order: name, _after: '["nonsense",1]' })}`)
      t.match([after.status, after.text], [400, 'BAD_AFTER'], name)
      const filter = await app.get(`/?${name}=eq.nonsense`)
      t.match([filter.status, filter.text], [400, 'BAD_VALUE'], name)
    }
  })

  t.test(`a read that does not advance fails, on ${dialect}`, async (t) => {
    // The query itself makes PostgreSQL round its key, so each page ends where the last one did.
    const rounding = sql`(select set_config('extra_float_digits', '-10', true)) <> ''`
    const rows = db.selectFrom('rounded').select('key').where(rounding)
    respond = () => keyset(rows, { orderBy: ['key'], pageSize: 5 })
    const response = await app.get('/')
    t.match(response.text, 'ORDER_NOT_UNIQUE')
    t.ok(response.status === 500 || !response.complete)
  })
}

t.test('a read whose keys are changed on their way fails when it goes in a circle', async (t) => {
  for (const circle of [['2'], ['2', '6', '4']]) {
    let turn = 0
    const serialize = (text) => (/^\d$/.test(text) ? circle[turn++ % circle.length] : text)
    const client = postgres(database.url, { types: { text: { to: 25, from: [], serialize } } })
    const db = new Kysely({ dialect: new PostgresJSDialect({ postgres: client }) })
    t.teardown(() => db.destroy())
    const rows = keyset(db.selectFrom('keys').select('id'), { orderBy: ['id'], pageSize: 2 })
    await t.rejects(rowsOf(rows), { code: 'ORDER_NOT_UNIQUE', message: /came back/ })
  }
})
