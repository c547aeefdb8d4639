// The server of `rowstream serve`, with a handler that transforms each row. The command adds the demo's handlers in this way.
import { buildApp } from '../dist/src/app.js'
import { loadConfig } from '../dist/src/config.js'
import { confinedDb } from '../dist/db/kysely/create-db.js'
import { keyset } from '../dist/src/index.js'
import { withLateness } from './transform.js'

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
const lateness = {
  listing: { name: 'lateness' },
  tables: ['flights_tenth'],
  addRoute: (app, url) =>
    app.get(url, { stream: { item } }, async function* ({ scope }, { signal }) {
      const query = confinedDb(scope.primary()).selectFrom('flights_tenth').selectAll()
      for await (const flight of keyset(query, { orderBy: ['id'], signal }))
        yield withLateness(flight)
    }),
}
const app = await buildApp(loadConfig({ db: process.argv[2] }, {}), { handlers: [lateness] })
console.log(`listening on ${await app.listen({ host: '127.0.0.1', port: 0 })}`)
