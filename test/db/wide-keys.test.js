import { sql } from 'kysely'
import t from 'tap'
import { asRole, keyset } from '../../dist/src/index.js'
import { createDatabase, roleName } from '../support/database.js'
import { onEachDialect } from '../support/dialects.js'
import { query } from '../support/http.js'
import { startApp, startServer } from '../support/server.js'
import { collect } from '../support/wait.js'

const WIDTH = 600
const names = (count) => Array.from({ length: count }, (_, index) => `c${index}`)
/** Rows first differ early, where the ranges of a position are joined, or late. */
const DIFFERING = [0, 3, 4, 5, 31, 32, 33, 58, 59, WIDTH - 1]
const cells = names(WIDTH).map((name, index) =>
  DIFFERING.includes(index)
    ? `case when id % 10 = ${DIFFERING.indexOf(index)} then nullif(id / 10 * 2, 4) else 1 end as ${name}`
    : `nullif(${index % 7}, 0) as ${name}`,
)
const role = roleName()
const database = await createDatabase(`
  create table wide as select id, ${cells} from generate_series(0, 29) id;
  alter table wide add primary key (id);
  create function jit_when_planned() returns text immutable language plpgsql
    as $$ begin return current_setting('jit'); end $$;
  create view watched as
    select *, jit_when_planned() as jit, length(current_query()) as length from wide;
  create role ${role};
  grant select on watched to ${role}`)
await database.rows(`alter database ${database.name} set jit = on`)
const server = await startServer(database)
const dialects = onEachDialect(database)
let respond
const app = await startApp((app) => app.get('/', () => respond()))

const DIRECTIONS = ['', ' desc', ' nulls first', ' desc nulls last', '']
const mixedOrder = (count) => [...names(count).map((name, n) => name + DIRECTIONS[n % 5]), 'id']

t.test('groups of many columns are resumed at every row', async (t) => {
  const ask = { select: names(60).join(), _distinct: 'true' }
  const expected = await database.oracle(
    `select distinct ${ask.select} from wide order by ${ask.select}`,
  )
  for (const [index, line] of expected.entries()) {
    const rest = await server.lines(`/tables/wide${query({ ...ask, limit: 5, _after: line })}`)
    t.same(rest, expected.slice(index + 1, index + 6))
  }
})

t.test("a position's SQL grows in step with its columns, and is not compiled", async (t) => {
  async function lengthFor(count) {
    const select = [...names(count), 'jit', 'length'].join()
    const after = JSON.stringify([...names(count).map(() => 0), 'off', 0])
    const ask = `select=${select}&_distinct=true&limit=5&_after=${after}`
    const [{ jit, length }] = (await server.get(`/tables/watched?${ask}`)).json
    t.equal(jit, 'off')
    return length
  }
  const ratio = (await lengthFor(WIDTH)) / (await lengthFor(WIDTH / 10))
  t.ok(ratio > 5 && ratio < 15, `ten times the columns take ${ratio} times the SQL`)
})

for (const [dialect, db] of Object.entries(dialects)) {
  t.test(`an order of many columns gives every row once, on ${dialect}`, async (t) => {
    const orderBy = mixedOrder(60)
    const expected = await database.rows(`select id, ${names(60)} from wide order by ${orderBy}`)
    const read = (options) =>
      keyset(db.selectFrom('wide').select(['id', ...names(60)]), { orderBy, ...options })
    t.same(await collect(read({ pageSize: 11 })), expected)
    respond = () => read({ after: expected[12] })
    t.same((await app.get('/')).json, expected.slice(13))
  })

  t.test(`JIT is off for such an order, and for nothing else, on ${dialect}`, async (t) => {
    async function check(on, label) {
      const read = (count) =>
        keyset(on.selectFrom('watched').select('jit'), { orderBy: mixedOrder(count), limit: 1 })
      t.same(await collect(read(8)), [{ jit: 'off' }], label)
      respond = () => read(8)
      t.same((await app.get('/')).json, [{ jit: 'off' }], label)
      t.same(await collect(read(7)), [{ jit: 'on' }], label)
      t.same((await sql`show jit`.execute(on)).rows, [{ jit: 'on' }], label)
    }
    await check(db, 'on the pool')
    await db.connection().execute((on) => check(on, 'on a connection'))
    await db.transaction().execute((on) => check(on, 'in a transaction'))
    await check(asRole(db, { role }), 'under a role')
    await asRole(db, { role })
      .transaction()
      .execute((on) => check(on, "in a role's transaction"))
  })
}
