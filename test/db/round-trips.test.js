import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { createDatabase, roleName } from '../support/database.js'
import { NDJSON } from '../support/http.js'
import { startProxy } from '../support/proxy.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'

const role = roleName()
const database = await createDatabase(`
  create table sales as
    select n as id, n % 50 as shop, timestamptz '2024-01-01Z' + n * interval '1 minute' as at
    from generate_series(1, 5000) n;
  alter table sales add primary key (id), enable row level security;
  create index on sales (at);
  create policy own on sales using (shop < 40);
  create role ${role};
  grant select on sales to ${role};
  analyze sales`)

const READY_FOR_QUERY = Buffer.from('Z\0\0\0\x05I')
let trips = 0
const proxy = await startProxy(database.url, () => ({
  pass(bytes) {
    if (bytes.includes(READY_FOR_QUERY)) trips++
  },
}))
const server = await startServer(proxy, { 'jwt-secret': SECRET, 'api-key': 'key' })
const OWNER = { 'x-api-key': 'key' }
/** Longer than anything is remembered of a table. */
const idle = () => sleep(2100)

async function counted(search, headers) {
  trips = 0
  const lines = await server.lines(`/tables/sales?${search}`, headers)
  return { lines, trips }
}

t.test('a short read along an index takes two round trips, and the next takes one', async (t) => {
  await server.lines('/tables/sales?limit=1', OWNER)
  await idle()
  for (const [headers, visible] of [
    [OWNER, 'true'],
    [await bearerOf({ role }), 'shop < 40'],
  ]) {
    const rowsOf = (sql) => database.oracle(`select * from sales where ${visible} and ${sql}`)
    t.strictSame(await counted('shop=gt.30&order=at.desc&limit=20', headers), {
      lines: await rowsOf('shop > 30 order by at desc limit 20'),
      trips: 2,
    })
    t.strictSame(await counted('at=gte.2024-01-02&limit=20', headers), {
      lines: await rowsOf(`at >= '2024-01-02Z' order by id limit 20`),
      trips: 1,
    })
  }
})

t.test('an order that the index does not serve is still read by one statement', async (t) => {
  for (const order of ['shop', 'at.desc.nullslast']) {
    const { headers } = await server.get(`/tables/sales?order=${order}&limit=20`, {
      ...OWNER,
      ...NDJSON,
    })
    t.equal(headers['rowstream-paging'], 'cursor', order)
  }
})
