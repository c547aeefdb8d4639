// An ordinary application, built on the package's public exports.
//   node bench/application.js URL createDb|RowstreamDialect|PostgresDialect
import Fastify from 'fastify'
import { Kysely, PostgresDialect } from 'kysely'
import pg from 'pg'
import rowstream, { createDb, keyset, RowstreamDialect } from 'rowstream'
import { withLateness } from './transform.js'

const [connectionString, database] = process.argv.slice(2)
const onOwnPool = (Dialect) =>
  new Kysely({ dialect: new Dialect({ pool: new pg.Pool({ connectionString }) }) })
const DATABASES = {
  createDb: () => createDb({ connectionString }),
  RowstreamDialect: () => onOwnPool(RowstreamDialect),
  PostgresDialect: () => onOwnPool(PostgresDialect),
}
const db = DATABASES[database]()

const item = {
  type: 'object',
  properties: {
    id: { type: 'integer' },
    date: { type: 'string' },
    route: { type: 'string' },
    km: { type: 'integer' },
    late: { type: 'boolean' },
  },
}

function flights(_request, { signal }) {
  return keyset(db.selectFrom('flights_million').selectAll(), { orderBy: ['id'], signal })
}

async function* lateness(request, reply) {
  for await (const flight of flights(request, reply)) yield withLateness(flight)
}

const app = Fastify()
await app.register(rowstream)
app.get('/untouched', flights)
app.get('/transformed', lateness)
app.get('/transformed-with-schema', { stream: { item } }, lateness)
console.log(`listening on ${await app.listen({ host: '127.0.0.1', port: 0 })}`)
