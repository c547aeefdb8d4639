import t from 'tap'
import { createDatabase, roleName } from '../support/database.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'
import { startStatementProxy } from './statement-proxy.js'

const [reader, stranger] = [roleName(), roleName()]
const database = await createDatabase(`
  create table sales as
    select n as id, n % 900 as account, case when n % 1000 = 0 then 'open' else 'closed' end as state,
      timestamp '2024-01-01' + n % 900 * interval '1 hour' as due
    from generate_series(1, 9000) n;
  alter table sales add primary key (id);
  create role ${reader};
  create role ${stranger};
  grant select on sales to ${reader}, ${stranger};
  analyze sales`)
const prepared = new Set()
const proxy = await startStatementProxy(database, ({ sql, isPrepared }) => {
  if (isPrepared && sql.includes(' as t where ')) prepared.add(sql)
})
const server = await startServer(proxy, { 'jwt-secret': SECRET, pool: 1 })
const AS_READER = await bearerOf({ role: reader })

/** Asks for different values until the statement is prepared, or long after it should have been. */
async function becomesPrepared(t, search, where) {
  prepared.clear()
  const wrong = []
  for (let n = 0, sincePrepared = 0; n < 120 && sincePrepared < 8; n++) {
    const lines = await server.lines(`/tables/sales?select=id&limit=5&${search(n)}`, AS_READER)
    const sql = `select id from sales where ${where(n)} order by id limit 5`
    if (lines.join() !== (await database.oracle(sql)).join()) wrong.push(n)
    if (prepared.size > 0) sincePrepared++
  }
  t.strictSame(wrong, [])
  return prepared.size > 0
}

const BY_ACCOUNT = [(n) => `account=eq.${n}`, (n) => `account = ${n}`]

t.test('a frequent read stays prepared only if no value needs a plan of its own', async (t) => {
  t.ok(await becomesPrepared(t, ...BY_ACCOUNT))
  t.ok(
    await becomesPrepared(
      t,
      (n) => `id=gt.${n}`,
      (n) => `id > ${n}`,
    ),
  )
  for (const [search, where] of [
    [() => 'state=eq.open', () => "state = 'open'"],
    [(n) => `account=gt.${n}`, (n) => `account > ${n}`],
  ]) {
    t.notOk(await becomesPrepared(t, search, where), search(1))
  }
})

t.test("a prepared read follows a change of its filter's type at once", async (t) => {
  const hour = (n) => new Date(Date.UTC(2024, 0, 1, n)).toISOString().slice(0, -1)
  t.ok(
    await becomesPrepared(
      t,
      (n) => `due=eq.${hour(n)}`,
      (n) => `due = '${hour(n)}'`,
    ),
  )
  await database.rows("alter table sales alter due type timestamptz using due at time zone 'UTC'")
  t.strictSame(
    await server.lines('/tables/sales?select=id&limit=5&due=eq.2024-01-01T05:00-02:00', AS_READER),
    await database.oracle('select id from sales where account = 7 order by id limit 5'),
  )
})

t.test('a prepared read obeys a new policy, and a lost grant, at once', async (t) => {
  const path = '/tables/sales?select=id&limit=5&account=eq.7'
  const asStranger = await bearerOf({ role: stranger })
  t.ok(await becomesPrepared(t, ...BY_ACCOUNT))
  t.equal((await server.lines(path, asStranger)).length, 5)
  await database.rows(`alter table sales enable row level security;
    create policy one on sales using (current_user = '${reader}')`)
  t.equal((await server.lines(path, AS_READER)).length, 5)
  t.strictSame(await server.lines(path, asStranger), [])
  await database.rows(`alter table sales disable row level security;
    revoke select on sales from ${stranger}`)
  t.equal((await server.get(path, asStranger)).status, 403)
})

t.test('a role that may not see the statistics is served unprepared', async (t) => {
  await database.rows('revoke select on pg_stats from public')
  const other = await startServer(proxy, { 'jwt-secret': SECRET })
  prepared.clear()
  for (let n = 1; n <= 40; n++) {
    const lines = await other.lines(`/tables/sales?limit=5&account=eq.${n}`, AS_READER)
    t.equal(lines.length, 5)
  }
  t.equal(prepared.size, 0)
})
