import t from 'tap'
import { createDatabase } from '../support/database.js'
import { drain } from '../support/http.js'
import { startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'

const database = await createDatabase(`
  create table big as select n as id, 1 as other, repeat('x', 500) as padding from generate_series(1, 60000) n;
  alter table big add primary key (id);
  create view level as select current_setting('transaction_isolation') as name`)

for (const level of ['repeatable read', 'serializable']) {
  t.test(
    `an export fails visibly at a rewrite of its table, and can be resumed, where the default is ${level}`,
    async (t) => {
      await database.rows(
        `alter database ${database.name} set default_transaction_isolation = '${level}'`,
      )
      const server = await startServer(database)
      t.strictSame((await server.get('/tables/level')).json, [{ name: 'read committed' }])
      const response = await server.open('/tables/big?select=id,padding')
      const rewriter = await database.pool.connect()
      await rewriter.query('begin; alter table big alter other type int using other + 1')
      const reading = drain(response)
      await waitFor(() =>
        database.value(
          "select count(*)::int from pg_stat_activity where datname = current_database() and wait_event = 'relation'",
        ),
      )
      await rewriter.query('commit')
      rewriter.release()
      const { lines, complete, text } = await reading
      t.notOk(complete)
      t.match(text.slice(-100), /!rowstream-error code=SCHEMA_CHANGED/)
      const rest = await server.lines(
        `/tables/big?select=id&_after=[${JSON.parse(lines.at(-1)).id}]`,
      )
      const ids = [...lines, ...rest].map((line) => JSON.parse(line).id)
      t.equal(ids.join(), (await database.column('select id from big order by id')).join())
    },
  )
}
