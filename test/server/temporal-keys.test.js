import t from 'tap'
import { createDatabase, roleName } from '../support/database.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'

const guest = roleName()
const database = await createDatabase(`create role ${guest}`)
const skip =
  Number(await database.value('show server_version_num')) < 180_000 && 'needs PostgreSQL 18'
if (!skip) {
  await database.rows(`
    create extension btree_gist;
    create table rates (room int, valid daterange, price int, primary key (room, valid without overlaps));
    create table stays (id int primary key, room int, valid daterange,
      foreign key (room, period valid) references rates (room, period valid));
    insert into rates values (1, '[2024-01-01,2025-01-01)', 80), (1, '[2025-01-01,2026-01-01)', 90);
    grant select on stays to ${guest}`)
}
const server = await startServer(database, { 'allow-import': true })

t.test('a merge by a key WITHOUT OVERLAPS is refused for that reason', { skip }, async (t) => {
  const csv = 'room,valid,price\n1,"[2024-01-01,2025-01-01)",85\n'
  for (const search of ['', '?on_conflict=valid,room']) {
    for (const resolution of ['merge', 'ignore']) {
      const headers = { prefer: `resolution=${resolution}-duplicates` }
      t.match((await server.post(`/tables/rates${search}`, 'text/csv', csv, headers)).json, {
        code: 'NOT_SUPPORTED',
        message: /is WITHOUT OVERLAPS/,
      })
    }
  }
  t.match((await server.post('/tables/rates', 'text/csv', csv)).json, {
    code: 'CONFLICT',
    message: /^Line 2 .*field "room, valid"/,
  })
  t.strictSame(
    await server.lines('/tables/rates'),
    await database.oracle('select * from rates order by 1, 2'),
  )
})

t.test(
  'an embed over a PERIOD is refused for that reason, to those who see both ends',
  { skip },
  async (t) => {
    for (const path of ['stays?select=rates(price)', 'rates?select=stays(id)']) {
      t.match((await server.get(`/tables/${path}`)).json, {
        statusCode: 400,
        message: /has a PERIOD/,
      })
    }
    const guarded = await startServer(database, { 'jwt-secret': SECRET })
    const { json } = await guarded.get(
      '/tables/stays?select=rates(price)',
      await bearerOf({ role: guest }),
    )
    t.match(json.message, /has no relationship "rates"/)
  },
)

t.test('a missing key is not blamed on a period', async (t) => {
  await database.rows('create table rooms (id int primary key); create table guests (id int)')
  t.match((await server.get('/tables/guests?select=rooms(id)')).json, {
    message: /has no relationship "rooms"/,
  })
  const headers = { prefer: 'resolution=merge-duplicates' }
  t.match(
    (await server.post('/tables/guests?on_conflict=id', 'text/csv', 'id\n1\n', headers)).json,
    {
      message: /not those of a unique key/,
    },
  )
})
