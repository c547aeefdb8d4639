import { randomBytes } from 'node:crypto'
import { CamelCasePlugin, Kysely, PostgresDialect } from 'kysely'
import pg from 'pg'
import t from 'tap'
import { z } from 'zod'
import { arrow } from '../../dist/src/formats/arrow/writer.js'
import { parquet } from '../../dist/src/formats/parquet/writer.js'
import { createDb, expose, keyset, RowstreamDialect } from '../../dist/src/index.js'
import { expected, firstDifference, randomTable, READERS, readFile } from '../support/data-files.js'
import { atEnd, createDatabase } from '../support/database.js'
import { startApp } from '../support/server.js'

const random = randomTable('random_values', 320, 0.51)
const database = await createDatabase(`${random.sql};
  create table orders (order_id bigint primary key, total numeric(8, 2), ratio float8, card text);
  insert into orders values (1, 1.50, 0.5, 'secret'), (9007199254740993, null, 2, 'secret')`)
const pool = () => new pg.Pool({ connectionString: database.url })
const db = createDb({ connectionString: database.url })
const foreign = new Kysely({ dialect: new PostgresDialect({ pool: pool() }) })
const DATABASES = {
  createDb: db,
  RowstreamDialect: new Kysely({ dialect: new RowstreamDialect({ pool: pool() }) }),
  PostgresDialect: foreign,
}
atEnd(() => Promise.all(Object.values(DATABASES).map((one) => one.destroy())))

const object = (properties) => ({ type: 'object', properties })
const seesEachRow = {
  transformQuery: ({ node }) => node,
  transformResult: async ({ result }) => ({
    rows: result.rows.map((row) => ({ ...row, id: row.id + 0 })),
  }),
}
const SCHEMAS = {
  hiding: object({ order_id: { type: 'integer' }, total: { type: ['number', 'null'] } }),
  zod: z.object({ order_id: z.string(), ratio: z.number().max(2) }),
  strings: object({ order_id: { type: 'string' }, total: { type: ['string', 'null'] } }),
  listed: object({ ratio: { type: 'number', enum: [0.5, 2] } }),
  unlisted: object({ ratio: { type: 'number', enum: [0.5] } }),
  notNull: object({ total: { type: 'number' } }),
}
const TYPED_ITEM = object({
  n: { type: 'integer' },
  x: { type: 'number' },
  ok: { type: 'boolean' },
})

let items
const app = await startApp((app) => {
  const rowsOf = (one) => keyset(one.selectFrom('random_values').selectAll(), { orderBy: ['id'] })
  for (const [name, one] of Object.entries(DATABASES)) {
    const orders = one.selectFrom('orders').selectAll()
    app.get(`/${name}/keyset`, () => rowsOf(one))
    app.get(`/${name}/camel`, () =>
      expose(orders.withPlugin(new CamelCasePlugin()), { key: ['orderId'] }),
    )
    for (const [schema, item] of Object.entries(SCHEMAS)) {
      app.get(`/${name}/${schema}`, { stream: { item } }, () =>
        expose(orders, { key: ['order_id'] }),
      )
    }
  }
  // A default sends the rows by way of objects.
  const withDefault = {
    ...object({ extra: { type: 'integer', default: 7 } }),
    additionalProperties: true,
  }
  app.get('/as-objects', { stream: { item: withDefault } }, () => rowsOf(db))
  app.get('/plugin', () => rowsOf(db.withPlugin(seesEachRow)))
  const yieldItems = async function* () {
    yield* items
  }
  app.get('/items', yieldItems)
  app.get('/typed-items', { stream: { item: TYPED_ITEM } }, yieldItems)
  app.get('/envelope', () => ({ title: 'Numbers', rows: yieldItems() }))
})

/** For where a `numeric` is text. */
const withoutDecimals = Object.fromEntries(
  Object.entries(random.columns).map(([name, type]) => [name, type.replace('decimal', 'text')]),
)

for (const format of Object.keys(READERS)) {
  const read = (path) => readFile(app, path, format)
  const typeOf = (duckType, arrowType) => (format === 'parquet' ? duckType : arrowType)
  const problemWith = async (path) => {
    const { status, complete, bytes } = await app.get(`${path}?_format=${format}`)
    if (status === 200 && complete) throw new Error(`${path} did not fail.`)
    return bytes.subarray(-600).toString()
  }

  t.test(`${format}: keyset() gives PostgreSQL's values on every dialect`, async (t) => {
    for (const [name, one] of Object.entries(DATABASES)) {
      const columns = one === foreign ? withoutDecimals : random.columns
      const wanted = await expected(database, columns, 'random_values order by random_values.id')
      t.strictSame(firstDifference((await read(`/${name}/keyset`)).rows, wanted), undefined, name)
    }
  })

  t.test(`${format}: rows that become objects on their way keep their types`, async (t) => {
    const direct = await read('/createDb/keyset')
    const exact = direct.names.filter((name) => !name.startsWith('free'))
    const pick = (list, { names }) => exact.map((name) => list[names.indexOf(name)])
    const rowsOf = (file) => file.rows.map((row) => pick(row, file))
    for (const path of ['/as-objects', '/plugin']) {
      const file = await read(path)
      t.strictSame(pick(file.types, file), pick(direct.types, direct), path)
      t.strictSame(firstDifference(rowsOf(file), rowsOf(direct)), undefined, path)
    }
  })

  t.test(`${format}: expose() follows the URL, the plugins and the schema`, async (t) => {
    const long = '9007199254740993'
    for (const [name, one] of Object.entries(DATABASES)) {
      const camel = await read(`/${name}/camel?select=orderId&order=orderId.desc`)
      t.strictSame([camel.names, camel.rows.flat()], [['orderId'], [long, '1']])

      const hiding = await read(`/${name}/hiding`)
      t.strictSame(hiding.rows.flat(), ['1', one === foreign ? '1.50' : '150', long, null])
      t.notOk(hiding.bytes.includes('secret') || hiding.bytes.includes('card'))
      t.equal((await app.get(`/${name}/hiding?select=card&_format=${format}`)).status, 400)

      const strings = await read(`/${name}/strings`)
      t.strictSame(strings.rows.flat(), ['1', '1.50', long, null])
      t.strictSame(strings.types, Array(2).fill(typeOf('VARCHAR', 'Utf8')))
      t.strictSame((await read(`/${name}/zod`)).rows.flat(), ['1', '0.5', long, '2'])
      t.strictSame((await read(`/${name}/listed`)).rows.flat(), ['0.5', '2'])
      t.match(await problemWith(`/${name}/unlisted`), /BAD_ITEM.*ratio/)
      t.match(await problemWith(`/${name}/notNull`), /BAD_ITEM.*total/)
    }
  })

  t.test(`${format}: a generator's values choose the types`, async (t) => {
    const fields = {
      n: [1, 0.5, '1', '0.5', typeOf('DOUBLE', 'Float64')],
      odd: [NaN, -0, 'NaN', '-0', typeOf('DOUBLE', 'Float64')],
      big: [2n ** 63n - 1n, 1n, '9223372036854775807', '1', typeOf('BIGINT', 'Int64')],
      bigger: [2n ** 63n, 1n, '9223372036854775808', '1', typeOf('VARCHAR', 'Utf8')],
      ok: [null, true, null, 'true', typeOf('BOOLEAN', 'Bool')],
      late: [undefined, 'é😀', null, 'é😀', typeOf('VARCHAR', 'Utf8')],
      at: [
        new Date(-1),
        new Date(-8.64e15),
        '-1000',
        '-8640000000000000000',
        typeOf('TIMESTAMP WITH TIME ZONE', 'Timestamp<MICROSECOND, UTC>'),
      ],
      bytes: [Buffer.of(0, 255), Buffer.of(), '00ff', '', typeOf('BLOB', 'Binary')],
      tags: [[], ['a', null], [], ['a', null], typeOf('VARCHAR[]', 'List<Utf8>')],
      doc: [{ a: [1n] }, 'x', '{"a":[1]}', '"x"', typeOf('VARCHAR', 'Utf8')],
      mixed: [1, 'one', '1', 'one', typeOf('VARCHAR', 'Utf8')],
      nothing: [null, null, null, null, typeOf('VARCHAR', 'Utf8')],
    }
    items = [0, 1].map((nth) =>
      Object.fromEntries(Object.entries(fields).map(([name, cases]) => [name, cases[nth]])),
    )
    const { names, types, rows } = await read('/items')
    t.equal(names.length, Object.keys(fields).length)
    for (const [at, name] of names.entries()) {
      t.strictSame([rows[0][at], rows[1][at], types[at]], fields[name].slice(2), name)
    }
  })

  t.test(
    `${format}: a schema types and hides a generator's fields, even of no items`,
    async (t) => {
      const types = typeOf(['BIGINT', 'DOUBLE', 'BOOLEAN'], ['Int64', 'Float64', 'Bool'])
      items = []
      t.strictSame((await read('/typed-items')).types, types)
      t.strictSame((await read('/items')).rows, [])
      items = [{ n: 1, x: 1, ok: false, card: 'secret' }]
      const file = await read('/typed-items')
      t.strictSame([file.types, file.rows], [types, [['1', '1', 'false']]])
    },
  )

  t.test(`${format}: items past the sample all arrive, or fail by name`, async (t) => {
    const many = Array.from({ length: 5000 }, (_, n) => ({ n, word: `${n}`.padEnd(300) }))
    items = many
    const wanted = many.map(({ n, word }) => [`${n}`, word])
    t.strictSame(firstDifference((await read('/envelope')).rows, wanted), undefined)
    const faults = [
      [{ n: 'x' }, /n.+ of item 5001 does not fit/],
      [{ n: 2n ** 53n + 1n }, /n.+ of item 5001 does not fit/],
      [{ more: 1 }, /more.+ of item 5001 is not among/],
      [{ word: '\ud800' }, /word.+ of item 5001 holds half/],
    ]
    for (const [item, message] of faults) {
      items = [...many, item]
      t.match(await problemWith('/items'), message)
    }
    items = many.with(7, { n: 7, word: '\ud800' })
    t.match(await problemWith('/items'), /word.+ of item 8 holds half/)
    items = [{}]
    t.match(await problemWith('/items'), /no fields/)
  })
}

t.test('a file that is cut after any write does not open', async (t) => {
  for (const format of [arrow, parquet]) {
    const writer = await format.writer({ guard: false, omitNulls: false })
    const encoder = writer.items({
      toJson: JSON.stringify,
      names: () => undefined,
      column: (name) => ({ name }),
    })
    let sent = writer.start([])
    const cuts = []
    for (let n = 0; cuts.length < 3; n++) {
      encoder.add({ n, noise: randomBytes(100_000).toString('base64') })
      const bytes = await writer.rows({ bytes: encoder.take(), rows: 1, last: false })
      if (bytes.length === 0) continue
      sent = Buffer.concat([sent, bytes])
      cuts.push(sent)
    }
    const read = READERS[format.name]
    const mark = format.failure({ code: 'INTERNAL', message: 'é'.repeat(9000), requestId: 'r' })
    for (const cut of cuts) {
      await t.rejects(read(cut))
      await t.rejects(read(Buffer.concat([cut, mark])))
    }
    await t.resolves(read(Buffer.concat([sent, await writer.finish()])))
    writer.close()
  }
})
