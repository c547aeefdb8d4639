import { sql } from 'kysely'
import t from 'tap'
import { createDb, keyset } from '../../dist/src/index.js'
import { atEnd, checkedOut, createDatabase } from '../support/database.js'
import { send } from '../support/http.js'
import { startApp, startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'

const database = await createDatabase(`
  create table big as select n as id, repeat('x', 500) as padding from generate_series(1, 5000) n;
  alter table big add primary key (id);
  create view sleepy as select pg_sleep(60)::text;
  create view sleepy_later as select id, padding, pg_sleep(case when id = 2000 then 60 else 0 end)::text from big`)
const server = await startServer(database, { pool: 3, 'max-cursors': 2 })
const db = createDb({ connectionString: database.url, max: 2 })
atEnd(() => db.destroy())
let cleanups = 0
const app = await startApp((app) =>
  app.get('/:at', async function* ({ params }, { signal }) {
    try {
      yield* keyset(
        db
          .selectFrom('big')
          .select([
            'id',
            sql`pg_sleep(case when id = ${params.at} then 60 else 0 end)::text`.as('nap'),
          ]),
        { orderBy: ['id'], signal },
      )
    } finally {
      cleanups++
    }
  }),
)

t.test(
  'a client that leaves, before the first row or after it, has its statement gone within a second',
  async (t) => {
    for (const url of [
      `${server.origin}/tables/sleepy`,
      `${server.origin}/tables/sleepy_later`,
      `${app.origin}/1`,
      `${app.origin}/500`,
    ]) {
      const request = send(url)
      await waitFor(database.isSleeping)
      request.destroy()
      await t.resolves(
        waitFor(async () => (await database.running()).length === 0, 1000),
        url,
      )
      await t.resolves(
        waitFor(() => checkedOut() === 0),
        'its connection is free',
      )
    }
    await t.resolves(
      waitFor(() => cleanups === 2),
      "each generator's finally has run",
    )
  },
)
