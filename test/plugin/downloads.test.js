// A route's `formats`, `filename` and `columns`, and `serialize()`, which gives the same bytes.
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { buffer, text } from 'node:stream/consumers'
import swagger from '@fastify/swagger'
import Fastify from 'fastify'
import { sql } from 'kysely'
import t from 'tap'
import { z } from 'zod'
import rowstream, { createDb, expose, keyset, serialize } from '../../dist/src/index.js'
import { READERS, readFile } from '../support/data-files.js'
import { atEnd, createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { cli } from '../support/process.js'
import { startProxy } from '../support/proxy.js'
import { seeded } from '../support/seeded.js'
import { startApp } from '../support/server.js'
import { readSheets, sheetOf } from '../support/sheets.js'
import { settled, waitFor } from '../support/wait.js'

const database = await createDatabase(`
  create table orders as select n as id, (n * 1.25)::numeric(10, 2) as total, '=' || md5(n::text) as note,
      timestamptz '2024-01-01Z' + n * interval '1.000001 second' as at, array[n, null] as list,
      case when n % 3 > 0 then jsonb_build_object('é', n) end as extra
    from generate_series(1, 3000) n;
  alter table orders add primary key (id)`)
const db = createDb({ connectionString: database.url })
atEnd(() => db.destroy())
const orders = (options, columns = ['id', 'total']) =>
  keyset(db.selectFrom('orders').select(columns), { orderBy: ['id'], ...options })

const TITLES = { id: { title: 'No.' }, total: { title: 'Total, in €' } }
const TYPES = { id: { type: 'text' }, total: { type: 'numeric(12,3)', title: 'Sum' } }
const SHAPES = {
  plain: {},
  titled: { columns: TITLES },
  typed: { columns: TYPES },
  zod: { item: z.object({ id: z.number(), total: z.coerce.number().optional() }) },
  listed: { item: { type: 'object', properties: { id: { type: 'string' } } } },
}
let handle
const server = await startApp((app) => {
  const handler = (request, reply) => handle(request, reply)
  for (const [name, stream] of Object.entries(SHAPES)) app.get(`/${name}`, { stream }, handler)
  app.get('/export', { stream: { formats: ['xlsx', 'csv'], filename: 'Orders' } }, handler)
  app.get('/named/:name', { stream: { filename: ({ params }) => params.name } }, handler)
  app.get('/clash', { stream: { columns: { id: { title: 'total' } } } }, handler)
})
const { get } = server

t.test('the first of the formats is the default, and no other is sent', async (t) => {
  handle = () => orders({ limit: 1 })
  const typeOf = async (path, accept) =>
    (await get(path, accept && { accept })).headers['content-type']
  t.match(await typeOf('/export'), 'spreadsheetml')
  t.match(await typeOf('/export', 'text/html,application/json,*/*;q=0.8'), 'spreadsheetml')
  t.match(await typeOf('/export', 'text/csv'), 'text/csv')
  t.match(await typeOf('/export?_format=csv'), 'text/csv')
  const refusal = { statusCode: 406, message: /xlsx, csv\.$/ }
  t.match((await get('/export?_format=json')).json, refusal)
  t.match((await get('/export?_format=pdf')).json, { ...refusal, statusCode: 400 })
  t.equal((await get('/export', { accept: 'application/json' })).status, 406)

  const app = Fastify()
  await app.register(swagger, { openapi: {} })
  await app.register(rowstream)
  await app.get('/', { stream: { formats: ['csv'] } }, () => []).ready()
  t.strictSame(Object.keys(app.swagger().paths['/'].get.responses[200].content), ['text/csv'])
})

t.test("a file has the route's name, unless the URL or the handler gives another", async (t) => {
  const nameOf = async (path) => (await get(path)).headers['content-disposition']
  handle = () => orders({ limit: 1 })
  t.equal(await nameOf('/export'), 'attachment; filename="Orders.xlsx"')
  t.equal(await nameOf('/export?_format=csv&_download='), 'attachment; filename="Orders.csv"')
  t.equal(await nameOf('/export?_download=Mine'), 'attachment; filename="Mine.xlsx"')
  t.equal(await nameOf('/named/a%2F%22b%0A'), 'attachment; filename="a__b_.json"')
  t.equal(await nameOf('/export?_format=json'), undefined, 'an error is no download')
  handle = (_request, reply) => (reply.header('content-disposition', 'inline'), [])
  t.equal(await nameOf('/export'), 'inline')
})

t.test('titles head the columns of CSV and xlsx, also without rows', async (t) => {
  const HEADER = 'No.,"Total, in €"\r\n'
  for (const rows of [orders({ limit: 1 }), orders({ limit: 1 }).map((row) => row)]) {
    handle = () => rows
    t.equal((await get('/titled?_format=csv')).text, `${HEADER}1,1.25\r\n`)
  }
  handle = () => orders({ limit: 1 })
  t.strictSame(await sheetOf(await get('/titled?_format=xlsx')), [
    ['No.', 'Total, in €'],
    [1, 1.25],
  ])
  t.strictSame((await get('/titled')).json, [{ id: 1, total: 1.25 }])
  t.strictSame((await readFile(server, '/titled', 'parquet')).names, ['id', 'total'])
  t.match((await get('/clash?_format=csv')).json, {
    message: 'Two columns have the title "total".',
  })
  for (const none of [
    () => [],
    async function* () {},
    () => orders({ limit: 0 }).map((row) => row),
  ]) {
    handle = none
    t.equal((await get('/titled?_format=csv')).text, HEADER)
    t.strictSame(await sheetOf(await get('/titled?_format=xlsx')), [['No.', 'Total, in €']])
    t.strictSame((await readFile(server, '/typed', 'parquet')).types, ['VARCHAR', 'DECIMAL(12,3)'])
  }
})

t.test('an export of titled CSV that is cut resumes exactly', async (t) => {
  handle = ({ after }) => orders({ after }, ['id', 'total', 'note'])
  const cuts = [9000, 7000]
  const proxy = await startProxy(server.origin, () => {
    const at = cuts.pop() ?? Infinity
    return { pass: (_bytes, offset) => at - offset }
  })
  const file = join(scratchFolder(), 'orders.csv')
  t.match(await cli(['export', `${proxy.url}/titled`, '-o', file]), { code: 0 })
  t.equal(proxy.faults, 2)
  t.ok(readFileSync(file, 'utf8') === (await get('/titled?_format=csv')).text)
})

t.test('a stated type is that of the column, and a value that does not fit it fails', async (t) => {
  for (const rows of [() => orders({ limit: 1 }), () => [{ id: 1, total: '1.25' }]]) {
    handle = rows
    t.match(await readFile(server, '/typed', 'parquet'), {
      types: ['VARCHAR', 'DECIMAL(12,3)'],
      rows: [['1', '1250']],
    })
    t.strictSame(await sheetOf(await get('/typed?_format=xlsx')), [
      ['id', 'Sum'],
      ['1', 1.25],
    ])
  }
  handle = () => [{ id: 1, total: '1.2345' }]
  t.match((await get('/typed?_format=arrow')).json, {
    code: 'BAD_ITEM',
    message: /"total" of item 1/,
  })
})

t.test('bad options are refused at once', async (t) => {
  const app = Fastify()
  await app.register(rowstream)
  const adding = (stream) => () => app.get('/', { stream }, () => [])
  t.throws(adding({ formats: ['pdf'] }), /formats of the stream option of \/ must be a list/)
  t.throws(adding({ formats: [] }), /at least one/)
  t.throws(adding({ filename: 7 }), /filename/)
  t.throws(adding({ columns: { id: { titel: 'No.' } } }), /"id".* not titel/)
  t.throws(adding({ columns: { id: { type: 'float' } } }), /type of column "id"/)
  t.throws(() => serialize([], { format: 'pdf' }), /format of serialize\(\) must be one of json/)
  t.throws(() => serialize('text'), /takes an iterable/)
  t.throws(() => serialize(Promise.resolve([])), /takes an iterable/)
  const exposed = expose(db.selectFrom('orders').selectAll(), { key: ['id'] })
  await t.rejects(text(serialize(exposed)), /cannot be serialized/)
})

t.test('serialize() equals the download', async (t) => {
  const { below, pick } = seeded(24)
  const OTHERS = ['total', 'note', 'at', 'list', 'extra']
  const SOURCES = {
    untouched: (rows) => rows,
    mapped: (rows) => rows.map((row) => ({ ...row, odd: row.id % 2 === 1 })),
    batched: (rows) => rows.mapBatches((some) => some.slice(1), { size: 300 }),
    async *iterated(rows) {
      yield* rows
    },
  }
  const valuesOf = { ...READERS, xlsx: readSheets }
  for (const format of [
    'json',
    'ndjson',
    'jsonl',
    'json-seq',
    'csv',
    'sse',
    'xlsx',
    'parquet',
    'arrow',
    'feather',
  ]) {
    for (const [kind, source] of Object.entries(SOURCES)) {
      for (let round = 0; round < 2; round++) {
        const columns = ['id', ...OTHERS.filter(() => below(2))]
        const [limit, shape] = [pick([0, 1, 150, 1100]), pick(Object.keys(SHAPES))]
        const csv = pick([undefined, 'raw', 'excel'])
        handle = () => source(orders({ limit }, columns))
        const download = await get(`/${shape}?_format=${format}${csv ? `&_csv=${csv}` : ''}`)
        const bytes = await buffer(serialize(handle(), { format, csv, ...SHAPES[shape] }))
        const read = async (file) =>
          valuesOf[format] ? JSON.stringify(await valuesOf[format](file)) : file.toString('hex')
        const label = `${format}, ${kind}, ${shape}, ${columns}, ${limit}`
        t.ok(download.status === 200 && download.complete, label)
        t.ok((await read(bytes)) === (await read(download.bytes)), label)
      }
    }
  }
})

t.test('serialize() takes any items', async (t) => {
  const items = [{ a: 1 }, { a: 2 }]
  for (const source of [items, new Set(items), items.values(), Readable.from(items)]) {
    t.equal(await text(serialize(source)), JSON.stringify(items))
  }
})

t.test('serialize() has backpressure, and closes its source when it is stopped', async (t) => {
  const STOPS = {
    destroyed: (stream) => stream.destroy(),
    aborted: (_stream, controller) => controller.abort(),
  }
  for (const [name, stop] of Object.entries(STOPS)) {
    let [made, isClosed] = [0, false]
    async function* endless() {
      try {
        for (;;) yield { made: made++ }
      } finally {
        await new Promise((resolve) => setImmediate(resolve))
        isClosed = true
      }
    }
    const controller = new AbortController()
    const stream = serialize(endless(), { signal: controller.signal }).on('error', () => {})
    t.equal(await settled(() => made), 0, 'nothing is read before the stream is')
    await once(stream, 'readable')
    t.ok((await settled(() => made)) < 50_000, name)
    stop(stream, controller)
    await new Promise((resolve) => stream.on('close', resolve))
    t.ok(isClosed, name)
    t.equal(stream.errored?.name, name === 'aborted' ? 'AbortError' : undefined)
  }
  const unread = Readable.from([{ a: 1 }])
  await once(serialize(unread).destroy(), 'close')
  t.ok(unread.destroyed)
})

t.test('destroying it cancels the statement, and a failure is its error', async (t) => {
  const sleepy = db.selectFrom('orders').select(['id', sql`pg_sleep(30)::text`.as('nap')])
  const stream = serialize(keyset(sleepy, { orderBy: ['id'] })).resume()
  await waitFor(database.isSleeping)
  await once(stream.destroy(), 'close')
  await waitFor(async () => !(await database.isSleeping()), 5000)
  const failing = orders().map((row) => (row.id < 2500 ? row : row.missing.field))
  await t.rejects(buffer(serialize(failing, { format: 'xlsx' })), TypeError)
})
