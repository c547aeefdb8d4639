// An application with the plugin, whose handler transforms each row.
import Fastify from 'fastify'
import rowstream, { createDb, keyset } from '../dist/src/index.js'
import { withLateness } from './transform.js'

const db = createDb({ connectionString: process.argv[2] })
const item = {
  type: 'object',
  properties: { id: { type: 'integer' }, date: { type: 'string' }, route: { type: 'string' }, km: { type: 'integer' }, late: { type: 'boolean' } },
}
const app = Fastify()
await app.register(rowstream)
app.get('/transform/:table', { stream: { item } }, async function* ({ params }, { signal }) {
  for await (const flight of keyset(db.selectFrom(params.table).selectAll(), { orderBy: ['id'], signal })) yield withLateness(flight)
})
console.log(`listening on ${await app.listen({ host: '127.0.0.1', port: 0 })}`)
