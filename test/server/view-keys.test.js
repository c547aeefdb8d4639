import t from 'tap'
import { createClient } from '../../dist/src/client/index.js'
import { createDatabase, roleName } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { cuttingOnce } from '../support/http-proxy.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'
import { collect } from '../support/wait.js'

const role = roleName()
const database = await createDatabase(`
  create table orders as select n as id, n % 3 as shop from generate_series(1, 5000) n order by random();
  alter table orders add primary key (id);
  create schema api;
  create view api.sales as select id, shop from orders where shop > 0;
  create view api.by_shop as select shop, id from orders;
  create view api.gappy as select nullif(id, 7) as id from orders;
  create role ${role}; grant usage on schema api to ${role}; grant select (shop) on api.sales to ${role}`)

function start(keys, flags) {
  const folder = scratchFolder({ 'c.json': `{"schemas": ["api"], "keys":\n${keys}}` })
  return startServer(database, { config: `${folder}/c.json`, ...flags })
}
const KEYS = '{"api.sales": ["id"], "by_shop": ["shop"], "gappy": ["id"]}'
const server = await start(KEYS)

t.test('a view with a key is listed with it, is read in pages and resumes', async (t) => {
  t.match((await server.get('/tables')).json.at(-1), { name: 'sales', key: ['id'] })
  t.equal((await server.get('/tables/sales')).headers['rowstream-paging'], 'keyset')
  const { origin } = await cuttingOnce(server.origin, 1000)
  const retries = []
  const rows = createClient({ baseUrl: origin }).rows('/tables/sales', {
    onRetry: (retry) => retries.push(retry),
  })
  t.strictSame(await collect(rows), await database.rows('select * from api.sales order by id'))
  t.equal(retries.length, 1)
})

t.test('its parts together are its rows, with ties and NULLs too', async (t) => {
  for (const view of ['sales', 'by_shop', 'gappy']) {
    const urls = (await server.get(`/tables/${view}/parts?n=4`)).json
    t.ok(urls.length > 2, view)
    const parts = await Promise.all(urls.map((url) => server.lines(url)))
    t.strictSame(
      parts.flat().sort(),
      (await database.oracle(`select * from api.${view}`)).sort(),
      view,
    )
  }
})

t.test('a key that is not unique loses no row, and is not resumed among its ties', async (t) => {
  t.equal((await server.lines('/tables/by_shop')).length, 5000)
  t.equal((await server.get('/tables/by_shop?_after=[1]')).json.code, 'NOT_RESUMABLE')
})

t.test('a role that may not read the key gets none', async (t) => {
  const guarded = await start(KEYS, { 'jwt-secret': SECRET })
  const headers = await bearerOf({ role })
  t.match((await guarded.get('/tables', headers)).json, [{ name: 'sales', key: null }])
  t.equal((await guarded.get('/tables/sales?_after=[1]', headers)).json.code, 'NOT_RESUMABLE')
})

t.test('a wrong key stops the start, and is named by its line', async (t) => {
  for (const [keys, problem] of [
    ['["id"]', /"keys" in .* must be a JSON object/],
    ['{"sales": "id"}', /must be a list of columns/],
    ['{"sales": []}', /must be a list of columns/],
    ['{"public.orders": ["id"]}', /is for no view in the schemas that are served/],
    ['{"sales": ["number"]}', /has "number", which is not among the columns \(id, shop\)/],
  ])
    await t.rejects(start(keys), new RegExp(`${problem.source}.* See line 2\\.$`))
})
