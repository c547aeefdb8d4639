// Handlers that look right, and must not answer 200 with something else than they meant.
import t from 'tap'
import { createDb, keyset } from '../../dist/src/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { NDJSON } from '../support/http.js'
import { startApp } from '../support/server.js'
import { collect } from '../support/wait.js'

const database = await createDatabase(
  'create table items (id int primary key); insert into items values (1), (2)',
)
const db = createDb({ connectionString: database.url })
atEnd(() => db.destroy())
const items = (after) => keyset(db.selectFrom('items').selectAll(), { orderBy: ['id'], after })

let handle
const { get } = await startApp((app) => {
  const onlyIds = {
    type: 'array',
    items: { type: 'object', properties: { id: { type: 'integer' } } },
  }
  app.get('/plain', (request, reply) => handle(request, reply))
  app.get('/declared', { stream: true }, (request, reply) => handle(request, reply))
  app.get('/hiding', { schema: { response: { 200: onlyIds } } }, (request, reply) =>
    handle(request, reply),
  )
})
const JSON_ROWS = '[{"id":1},{"id":2}]'
const CSV = { text: 'id\r\n1\r\n2\r\n', headers: { 'content-type': 'text/csv; charset=utf-8' } }

t.test('a generator that returns its rows is told to yield them', async (t) => {
  for (const returned of [items, () => collect(items()), () => ({ rows: items() })]) {
    // eslint-disable-next-line require-yield
    handle = async function* () {
      return returned()
    }
    for (const path of ['/plain', '/declared'])
      t.match((await get(path)).json, {
        statusCode: 500,
        code: 'BAD_ITEM',
        message: /yield\* rows/,
      })
  }
  handle = async function* () {
    yield { id: 0 }
    return items()
  }
  t.match(await get('/plain'), { complete: false, text: /code=BAD_ITEM/ })
  handle = async function* () {
    yield* items()
    return ['a value that is no row']
  }
  t.equal((await get('/plain')).text, JSON_ROWS)
})

t.test("an envelope's count is read after its rows", async (t) => {
  let count
  async function* counted(onRow = () => count++) {
    count = 0
    for await (const item of items()) yield (onRow(), item)
  }
  const getter = { enumerable: true, get: () => count }
  for (const make of [
    () => Object.defineProperty({ rows: counted() }, 'count', getter),
    () => Object.assign(Object.defineProperty({}, 'count', getter), { rows: counted() }),
    () => {
      const envelope = { rows: counted(() => envelope.count++), count: 0 }
      return envelope
    },
  ]) {
    count = 0
    handle = make
    t.equal((await get('/declared')).text, `{"rows":${JSON_ROWS},"count":2}`)
  }
})

t.test("the reply's type or file name chooses the format", async (t) => {
  for (const name of [
    (reply) => reply.type('text/csv'),
    (reply) => reply.header('content-disposition', 'attachment; filename="a.CSV"'),
  ]) {
    for (handle of [
      (_, reply) => (name(reply), items()),
      (_, reply) => void name(reply).send(items()),
      async function* (_, reply) {
        const rows = await collect(items())
        name(reply)
        yield* rows
      },
    ]) {
      t.match(await get('/plain'), CSV)
      t.match(await get('/declared', { accept: 'application/json, text/plain, */*' }), CSV)
      t.equal((await get('/plain?_format=json')).text, JSON_ROWS)
      t.equal((await get('/plain', NDJSON)).text, '{"id":1}\n{"id":2}\n')
    }
  }
})

t.test('a type that is no format is refused, and that of JSON changes nothing', async (t) => {
  handle = (_, reply) => (reply.type('application/xml'), items())
  t.match((await get('/plain')).json, { statusCode: 500, message: /"application\/xml".*text\/csv/ })
  handle = (_, reply) => (reply.type('application/json'), items())
  t.match(await get('/plain', { accept: 'text/csv, */*;q=0.1' }), CSV)
})

t.test('a schema still hides fields when a generator sets its type and status', async (t) => {
  handle = async function* (_, reply) {
    reply.code(206).type('text/csv')
    for await (const item of items()) yield { ...item, secret: 'x' }
  }
  t.match(await get('/hiding'), { status: 206, ...CSV })
})

t.test("a bad position is the caller's mistake in an ordinary handler too", async (t) => {
  handle = (request) => collect(items(request.after))
  t.match((await get('/plain?_after=[1,2]')).json, { statusCode: 400, code: 'BAD_AFTER' })
  t.match((await get('/plain?_after=["x"]')).json, { statusCode: 400, code: 'BAD_AFTER' })
})
