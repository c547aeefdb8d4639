// Applications that tell tenants apart by what they set on each connection that they borrow.

import { AsyncLocalStorage } from 'node:async_hooks'
import { CompiledQuery, Kysely } from 'kysely'
import pg from 'pg'
import t from 'tap'
import { expose, keyset, RowstreamDialect } from '../../dist/src/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { NDJSON } from '../support/http.js'
import { startApp } from '../support/server.js'
import { watch } from '../support/watch.js'

const database = await createDatabase(`
  create schema keyed;
  create table keyed.visits (id int primary key);
  insert into keyed.visits select generate_series(1, 2000);
  create schema unkeyed;
  create table unkeyed.visits (id int);
  insert into unkeyed.visits select n / 3 from generate_series(1, 3000) n;
  create index on unkeyed.visits (id)`)

const tenant = new AsyncLocalStorage()
const setPath = () => `set search_path = ${tenant.getStore()}`
const config = { connectionString: database.url, application_name: 'rowstream app' }

class TenantPool extends pg.Pool {
  async connect() {
    const client = await super.connect()
    await client.query(setPath())
    return client
  }
}

const DIALECTS = {
  hook: new RowstreamDialect({
    pool: new pg.Pool(config),
    onReserveConnection: (connection) => connection.executeQuery(CompiledQuery.raw(setPath())),
  }),
  subclass: new RowstreamDialect({ pool: new TenantPool(config) }),
}

const app = await startApp((app) => {
  app.addHook('onRequest', (request, _reply, done) => tenant.run(request.headers.tenant, done))
  for (const [name, dialect] of Object.entries(DIALECTS)) {
    const db = new Kysely({ dialect })
    atEnd(() => db.destroy())
    const visits = db.selectFrom('visits').select('id')
    const paged = () => keyset(visits, { orderBy: ['id'], pageSize: 100 })
    app.get(`/${name}/untouched`, paged)
    app.get(`/${name}/iterated`, async function* () {
      for await (const visit of paged()) yield visit
    })
    app.get(`/${name}/exposed`, () => expose(visits, { key: ['id'] }))
  }
})

for (const name of Object.keys(DIALECTS)) {
  t.test(`one tenant's key is not taken for another's, with a ${name}`, async (t) => {
    for (const route of ['untouched', 'untouched?_tz=Asia/Tokyo', 'iterated', 'exposed']) {
      for (const schema of ['keyed', 'unkeyed']) {
        const { text } = await app.get(`/${name}/${route}`, { ...NDJSON, tenant: schema })
        const expected = await database.oracle(`select id from ${schema}.visits order by id`)
        t.ok(text === `${expected.join('\n')}\n`, `${route} gives the rows of ${schema}`)
      }
    }
  })

  t.test(`tenants do not share a watch, with a ${name}`, async (t) => {
    const path = `/${name}/exposed?select=count()&_watch=60`
    const keyed = await watch(t, app, path, { tenant: 'keyed' })
    await keyed.shows('{"count":2000}')
    const unkeyed = await watch(t, app, path, { tenant: 'unkeyed' })
    await unkeyed.shows('{"count":3000}')
  })
}
