// What Rowstream uses of Kysely and pg beyond their documented interfaces. Each test fails if a new
// version changes that part, and its name says which file relies on it.
import * as kysely28 from 'kysely'
import * as kysely29 from 'kysely-0.29'
import pg from 'pg'
import t from 'tap'
import { atEnd, createDatabase } from '../support/database.js'
import { waitFor } from '../support/wait.js'

const database = await createDatabase()
const IDLE_PLUGIN = {
  transformQuery: ({ node }) => node,
  transformResult: async ({ result }) => result,
}

async function connect() {
  const client = new pg.Client(database.url)
  await client.connect()
  atEnd(() => client.end())
  return client
}

for (const [version, kysely] of Object.entries({ 0.28: kysely28, 0.29: kysely29 })) {
  const pool = new pg.Pool({ connectionString: database.url })
  const plugins = [new kysely.CamelCasePlugin({ upperCase: true })]
  const db = new kysely.Kysely({ dialect: new kysely.PostgresDialect({ pool }), plugins })
  atEnd(() => db.destroy())
  const query = db.selectFrom('notes').selectAll()

  t.test(`query-executor.ts: a builder of Kysely ${version} hands its executor on`, async (t) => {
    const { prototype } = kysely.DefaultQueryExecutor
    const calls = t.capture(prototype, 'withPlugin', prototype.withPlugin)
    query.withPlugin(IDLE_PLUGIN)
    t.equal(calls().length, 1, 'to withPlugin')

    const frozen = t.capture(Object, 'freeze', Object.freeze)
    query.clearLimit()
    t.equal(frozen().at(-1).args[0].executor, db.getExecutor(), 'and last to Object.freeze')
  })

  t.test(`as-role.ts: an instance of Kysely ${version} gives its executor`, async (t) => {
    const executor = db.getExecutor()
    t.strictSame(executor.plugins, plugins)
    t.type(executor.adapter, kysely.PostgresAdapter)
    t.equal(executor.compileQuery(query.toOperationNode(), {}).sql, query.compile().sql)
    t.type(executor.stream, 'function')
  })

  t.test(`plugin-effect.ts: Kysely ${version} renames by mapRow and camelCase`, async (t) => {
    const result = { rows: [{ note_id: 1 }] }
    const rowsWith = async (methods) => {
      const plugin = Object.assign(new kysely.CamelCasePlugin(), methods)
      return (await plugin.transformResult({ result })).rows
    }
    t.strictSame(await rowsWith({ mapRow: () => 'mapped' }), ['mapped'])
    t.strictSame(await rowsWith({ camelCase: () => 'renamed' }), [{ renamed: 1 }])
    t.strictSame(plugins[0].opt, { upperCase: true })
    const methodsOf = ({ prototype }) => Object.getOwnPropertyNames(prototype).sort().join()
    t.equal(
      methodsOf(kysely.CamelCasePlugin),
      'camelCase,constructor,mapRow,snakeCase,transformQuery,transformResult',
    )
    t.equal(methodsOf(kysely.ParseJSONResultsPlugin), 'constructor,transformQuery,transformResult')
  })
}

t.test('wire-value.ts: pg exports the function that spells its parameters', async (t) => {
  t.equal(pg.utils.prepareValue([1, null, 'a"b']), '{"1",NULL,"a\\"b"}')
  t.equal(pg.utils.prepareValue({ toPostgres: () => 'own' }), 'own')
})

t.test('backend.ts: a client knows the process id that was announced', async (t) => {
  const client = await connect()
  const { rows } = await client.query('select pg_backend_pid() as pid')
  t.equal(client.processID, rows[0].pid)
})

t.test('cancel.ts: a bare connection cancels by the secret key of a client', async (t) => {
  const client = await connect()
  const connection = new pg.Connection({})
  t.type(connection.requestSsl, 'function')
  t.equal(client.sslNegotiation, 'postgres')
  const sleeping = client.query('select pg_sleep(20)')
  await waitFor(() =>
    database.value("select wait_event = 'PgSleep' from pg_stat_activity where pid = $1", [
      client.processID,
    ]),
  )
  connection.on('connect', () => connection.cancel(client.processID, client.secretKey))
  connection.connect(client.port, client.host)
  await t.rejects(sleeping, { code: '57014' })
})

t.test('client-encoding.ts: a client keeps the client_encoding of its URL', async (t) => {
  const client = new pg.Client(`${database.url}?client_encoding=LATIN1`)
  t.equal(client.connectionParameters.client_encoding, 'LATIN1')
})

t.test("socket.ts, transcoder.ts: pg reads by its stream's data listeners", async (t) => {
  const client = await connect()
  const { stream } = client.connection
  const [listener, ...others] = stream.listeners('data')
  t.strictSame(others, [])
  let diverted = 0
  stream.off('data', listener).on('data', (bytes) => {
    diverted += bytes.length
    listener(bytes)
  })
  t.strictSame((await client.query('select 1 as one')).rows, [{ one: 1 }])
  t.ok(diverted > 0)
})

t.test('round-trip.ts: pg tells a submitted query of its error and of its end', async (t) => {
  const client = await connect()
  const heardOf = (sql) =>
    new Promise((resolve) => {
      client.query({
        submit: (connection) => connection.query(sql),
        handleEmptyQuery() {},
        handleError: ({ code }) => resolve(code),
        handleReadyForQuery: () => resolve('ready'),
      })
    })
  t.equal(await heardOf('nonsense'), '42601')
  t.equal(await heardOf(''), 'ready')
})

t.test('providers.ts, rowstream-dialect.ts: a pool shows its options and its Client', async (t) => {
  const pool = new pg.Pool({ max: 3, password: 'secret' })
  t.match(pool.options, { max: 3, password: 'secret' })
  t.equal(pool.Client, pg.Client)
})
