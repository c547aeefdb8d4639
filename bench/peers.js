// The other ways to get rows out, each at its best: in table order, without a sort, and with writes gathered.
import { once } from 'node:events'
import { pipeline } from 'node:stream/promises'
import Fastify from 'fastify'
import { jwtVerify } from 'jose'
import pg from 'pg'
import copyStreams from 'pg-copy-streams'
import QueryStream from 'pg-query-stream'
import postgres from 'postgres'
import { copyAsJson } from './data.js'
import { JWT_SECRET, POOL_SIZE } from './terms.js'
import { withLateness } from './transform.js'

/** The fastest of 100, 1,000, 5,000 and 20,000 on both tables. */
const BATCH_ROWS = 1000
/** For Postgres.js, the fastest of the same sizes on flights. */
const CURSOR_ROWS = 1000
const WRITE_LENGTH = 64 * 1024

const pool = new pg.Pool({
  connectionString: process.argv[2],
  max: POOL_SIZE,
  options: '-c timezone=UTC',
})
const sql = postgres(process.argv[2], { connection: { timezone: 'UTC' } })
const app = Fastify()

function addPeer(name, send) {
  app.get(`/${name}/:table`, async ({ params }, reply) => {
    reply.hijack()
    const client = await pool.connect()
    await send(client, pg.escapeIdentifier(params.table), reply.raw).finally(() => client.release())
  })
}

function addCursorPeer(name, transform) {
  app.get(`/${name}/:table`, async ({ params }, reply) => {
    reply.hijack()
    async function* texts() {
      for await (const rows of sql`select * from ${sql(params.table)}`.cursor(CURSOR_ROWS)) {
        let text = ''
        for (const row of rows) text += `${JSON.stringify(transform(row))}\n`
        yield text
      }
    }
    await pipeline(texts, reply.raw)
  })
}

const copying = (statement) => (client, table, response) =>
  pipeline(client.query(copyStreams.to(statement(table))), response)

const streaming = (transform) => async (client, table, response) => {
  const rows = client.query(
    new QueryStream(`select * from ${table}`, [], { batchSize: BATCH_ROWS }),
  )
  let text = ''
  rows.on('data', (row) => {
    text += `${JSON.stringify(transform(row))}\n`
    if (text.length < WRITE_LENGTH) return
    if (!response.write(text)) rows.pause()
    text = ''
  })
  response.on('drain', () => rows.resume())
  await once(rows, 'end')
  response.end(text)
}

addPeer(
  'copy-binary',
  copying((table) => `copy ${table} to stdout (format binary)`),
)
addPeer(
  'copy-csv',
  copying((table) => `copy ${table} to stdout (format csv, header)`),
)
addPeer('copy-json', copying(copyAsJson))
addPeer(
  'query-stream',
  streaming((row) => row),
)
addPeer('query-stream-transformed', streaming(withLateness))
addCursorPeer('postgres-js', (row) => row)
addCursorPeer('postgres-js-transformed', withLateness)
app.get(
  '/twenty',
  async () => (await pool.query('select * from flights order by id limit 20')).rows,
)

const bookingsOf = (account) => ({
  name: 'bookings',
  text: 'select * from bookings where account = $1 order by id limit 20',
  values: [account],
})
const jwtKey = await crypto.subtle.importKey(
  'raw',
  Buffer.from(JWT_SECRET),
  { name: 'HMAC', hash: 'SHA-256' },
  false,
  ['verify'],
)

app.get('/bookings', async ({ query }) => (await pool.query(bookingsOf(query.account))).rows)
app.get('/bookings-as-role', async ({ query, headers }) => {
  const { payload } = await jwtVerify(headers.authorization.slice('Bearer '.length), jwtKey)
  const client = await pool.connect()
  try {
    await client.query('begin')
    await client.query({
      name: 'role',
      text: "select set_config('role', $1, true), set_config('request.jwt.claims', $2, true)",
      values: [payload.role, JSON.stringify(payload)],
    })
    return (await client.query(bookingsOf(query.account))).rows
  } finally {
    await client.query('commit')
    client.release()
  }
})

console.log(`listening on ${await app.listen({ host: '127.0.0.1', port: 0 })}`)
