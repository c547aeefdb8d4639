// Requests that differ only in their values share a plan. Each must still get its own rows.
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { createDatabase, roleName } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { query } from '../support/http.js'
import { seeded } from '../support/seeded.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'

const role = roleName()
const database = await createDatabase(`
  create table shops (id int primary key, name text);
  insert into shops select n, 'shop ' || n from generate_series(1, 9) n;
  create table sales (id int primary key, shop_id int references shops, at timestamptz, note text, eq int);
  insert into sales select n, 1 + n % 9, timestamptz '2024-01-01Z' + n * interval '5 hours', md5(n::text), -n
    from generate_series(1, 300) n;
  create table guarded (id int primary key, a int, b int); insert into guarded values (1, 2, 3);
  create role ${role};
  grant select (id, a) on guarded to ${role}`)
const reports = scratchFolder({
  'noted.sql':
    "-- param: least int\n-- param: text text = 'a'\nselect id, $2 as text from sales where id >= $1",
})
const server = await startServer(database, { reports })
const random = seeded(25)
const upTo = (most) => 1 + random.below(most)

const day = () => `2024-0${upTo(2)}-1${upTo(9)}`
/** Each gives a path, its parameters and the same in SQL. */
const SHAPES = [
  (a = upTo(9), b = upTo(300)) => [
    '/tables/sales',
    { select: 'id', shop_id: `eq.${a}`, id: `not.lt.${b}`, limit: 5 },
    `select id from sales where shop_id = ${a} and id >= ${b} order by id limit 5`,
  ],
  (at = day(), clock = ['', 'T10:00', ' 10:00 PM', 'T10:00+05'][upTo(4) - 1]) => [
    '/tables/sales',
    { select: 'id', at: `gte.${at}${clock}` },
    `select id from sales where at >= '${at}${clock}'::timestamptz order by id`,
  ],
  (digit = upTo(9), a = upTo(9)) => [
    '/tables/sales',
    { select: 'count()', note: `like.*${digit}`, shop_id: `in.(${a},1)` },
    `select count(*) from sales where note like '%${digit}' and shop_id in (${a}, 1)`,
  ],
  (a = upTo(9), b = upTo(300)) => [
    '/tables/shops',
    { select: 'id,...sales(count())', 'sales.id': `lte.${b}`, id: `neq.${a}` },
    `select id, (select count(*) from sales where shop_id = shops.id and id <= ${b}) from shops where id <> ${a} order by id`,
  ],
  (least = upTo(300), text = ['eq.1', 'b', ''][upTo(3) - 1], most = upTo(300)) => [
    '/reports/noted',
    { least, text, id: `lt.${most}`, order: 'id' },
    `select id, '${text}' as text from sales where id >= ${least} and id < ${most} order by id`,
  ],
  // This value only looks like a filter's.
  (direction = ['asc', 'desc'][upTo(2) - 1]) => [
    '/tables/sales',
    { select: 'id', order: `eq.${direction}`, limit: 3 },
    `select id from sales order by eq ${direction} limit 3`,
  ],
]

t.test('every request of a shape gets the rows of its own values', async (t) => {
  const wrong = []
  for (let round = 0; round < 30; round++) {
    await Promise.all(
      SHAPES.map(async (shape) => {
        const [path, pairs, sql] = shape()
        const [lines, expected] = [
          await server.lines(path + query(pairs)),
          await database.oracle(sql),
        ]
        if (lines.join() !== expected.join()) wrong.push(sql)
      }),
    )
  }
  t.strictSame(wrong, [])
})

t.test('a bad value in a known shape is refused as it is in a new one', async (t) => {
  for (const [name, good, bad] of [
    ['at', '2024-01-01', '01/02/2024'],
    ['id', '1', 'one'],
  ]) {
    const ask = async (value) => {
      const { status, text } = await server.get(`/tables/sales?limit=7&${name}=gt.${value}`)
      return [status, JSON.parse(text).message]
    }
    const first = await ask(bad)
    t.equal(first[0], 400)
    t.equal((await ask(good))[0], 200)
    t.strictSame(await ask(bad), first)
  }
})

t.test('a known shape sees a revoke at once, and a grant within two seconds', async (t) => {
  const { get } = await startServer(database, { 'jwt-secret': SECRET })
  const headers = await bearerOf({ role })
  const ask = async (search) => (await get(`/tables/guarded?${search}`, headers)).text
  await ask('id=eq.0')
  await database.rows(`grant select (b) on guarded to ${role}`)
  await sleep(1200)
  // This shape is planned from what the catalog said before the grant.
  await ask('id=gt.0')
  await sleep(850)
  t.equal(await ask('id=gt.-1'), '[{"id":1,"a":2,"b":3}]')
  await database.rows(`revoke select (a) on guarded from ${role}`)
  t.match(await ask('id=gt.-2'), /"code":"FORBIDDEN"/)
  await database.rows(`alter table guarded add c int; grant select (c) on guarded to ${role}`)
  t.equal(await ask('id=gt.-3'), '[{"id":1,"b":3,"c":null}]')
})
