// An ordinary application, built on the package's public exports.
//   node bench/application.js URL createDb|RowstreamDialect|PostgresDialect
import { createWriteStream } from 'node:fs'
import { pipeline } from 'node:stream/promises'
import Fastify from 'fastify'
import { Kysely, PostgresDialect } from 'kysely'
import pg from 'pg'
import rowstream, { createDb, keyset, RowstreamDialect, serialize } from 'rowstream'
import { z } from 'zod'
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

const zodItem = z.object({
  id: z.number().int(),
  date: z.string(),
  delay: z.number().int(),
  distance: z.number().int(),
  origin: z.string(),
  destination: z.string(),
})

function flights(_request, { signal }, options) {
  const query = db.selectFrom('flights_million').selectAll()
  return keyset(query, { orderBy: ['id'], signal, ...options })
}

async function* lateness(request, reply) {
  for await (const flight of flights(request, reply)) yield withLateness(flight)
}

const app = Fastify()
await app.register(rowstream)
app.get('/untouched', flights)
app.get('/untouched-with-zod', { stream: { item: zodItem } }, flights)
app.get('/mapped', (request, reply) => flights(request, reply).map(withLateness))
app.get('/mapped-resumable', (request, reply) =>
  flights(request, reply, { after: request.after }).map(withLateness),
)
app.get('/transformed', lateness)
app.get('/transformed-with-schema', { stream: { item } }, lateness)
app.get('/to-file', async (request, reply) => {
  const rows = serialize(flights(request, reply), { format: 'ndjson' })
  await pipeline(rows, createWriteStream(request.query.file))
  return 'done'
})
console.log(`listening on ${await app.listen({ host: '127.0.0.1', port: 0 })}`)
