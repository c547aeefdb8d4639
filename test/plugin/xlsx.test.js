import { setTimeout as sleep } from 'node:timers/promises'
import { Kysely, PostgresDialect } from 'kysely'
import pg from 'pg'
import t from 'tap'
import { SIZE_LIMITS } from '../../dist/src/formats/xlsx/limits.js'
import { Workbook } from '../../dist/src/formats/xlsx/workbook.js'
import { createDb, expose, keyset } from '../../dist/src/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { startApp } from '../support/server.js'
import {
  expectedSheet,
  loadWorkbook,
  readSheets,
  sameSheet,
  SHEET_TABLES,
  sheetOf,
} from '../support/sheets.js'
import { waitFor } from '../support/wait.js'

const database = await createDatabase(`${SHEET_TABLES};
  delete from random_values where id > 300;
  create table orders as select n as id, (n * 1.5)::numeric(8, 2) as total, 'secret' as card,
    timestamptz '2024-03-31Z' + n * interval '40 minutes' as placed, nullif(n, 3) as rank,
    jsonb_build_object('shown', n, 'hidden', 'secret') as extra from generate_series(1, 4) n;
  alter table orders add primary key (id)`)
const connectionString = database.url
const everyRow = {
  transformQuery: ({ node }) => node,
  transformResult: async ({ result }) => result,
}
const DATABASES = {
  wire: createDb({ connectionString }),
  plain: new Kysely({ dialect: new PostgresDialect({ pool: new pg.Pool({ connectionString }) }) }),
  objects: createDb({ connectionString, plugins: [everyRow] }),
}
atEnd(() => Promise.all(Object.values(DATABASES).map((db) => db.destroy())))

const orders = DATABASES.wire.selectFrom('orders').selectAll()
const listOf = (properties) => ({
  schema: { response: { 200: { type: 'array', items: { type: 'object', properties } } } },
})
const SHOWN = {
  id: { type: 'integer' },
  total: { type: 'string' },
  placed: { type: 'string', format: 'date-time' },
}
let produce

const app = await startApp((app) => {
  for (const [name, db] of Object.entries(DATABASES)) {
    app.get(`/${name}/:table`, ({ params }) =>
      keyset(db.selectFrom(params.table).selectAll(), { orderBy: ['id'] }),
    )
  }
  const byId = () => keyset(orders, { orderBy: ['id'] })
  app.get('/exposed', () => expose(orders, { key: ['id'] }))
  app.get('/exposed/schema', listOf(SHOWN), () => expose(orders, { key: ['id'] }))
  app.get('/schema', listOf(SHOWN), byId)
  app.get('/nested', listOf({ extra: { type: 'object', properties: { shown: {} } } }), byId)
  app.get('/checked', listOf({ rank: { type: 'integer' } }), byId)
  app.get('/iterated', listOf(SHOWN), async function* () {
    yield* byId()
  })
  app.get('/envelope', () => ({ title: 'Orders', rows: byId() }))
  app.get('/items', () => produce())
})
const get = (path, parameters = '') => app.get(`${path}?_format=xlsx${parameters}`)
const ofItems = (items) => {
  produce = async function* () {
    yield* items
  }
  return get('/items')
}
const expected = (sql, zone) => expectedSheet(database, `${sql} order by id`, zone)

for (const name of ['wire', 'plain']) {
  t.test(`keyset() on a ${name} connection gives typed cells`, async (t) => {
    for (const table of ['random_values', 'edge_values']) {
      const sheet = await sheetOf(await get(`/${name}/${table}`))
      sameSheet(t, sheet, await expected(`select * from ${table}`), table)
    }
  })
}

t.test('rows that a plugin sees as objects keep their types', async (t) => {
  // A value that is text either way is then spelled as in JSON.
  const inOneSpelling = (row) =>
    row.map((cell) =>
      typeof cell === 'string' ? cell.replace(/^([\d-]+)T/, '$1 ').replace('+00:00', '+00') : cell,
    )
  const sheet = await sheetOf(await get('/objects/random_values'))
  sameSheet(t, sheet.map(inOneSpelling), await expected('select * from random_values'))
})

t.test('expose() filters, and answers in _tz, with and without a schema', async (t) => {
  const wanted = await expected('select id, total, placed from orders where id > 1', 'Europe/Paris')
  const parameters = '&id=gt.1&_tz=Europe/Paris'
  sameSheet(t, await sheetOf(await get('/exposed', `${parameters}&select=id,total,placed`)), wanted)
  sameSheet(t, await sheetOf(await get('/exposed/schema', parameters)), wanted)
  t.equal((await get('/exposed/schema', '&select=card')).status, 400)
})

t.test('a schema hides fields, also inside a column', async (t) => {
  const wanted = await expected('select id, total, placed from orders')
  sameSheet(t, await sheetOf(await get('/schema')), wanted)
  t.strictSame((await sheetOf(await get('/nested'))).slice(0, 2), [['extra'], ['{"shown":1}']])
  t.strictSame((await sheetOf(await get('/iterated'))).slice(0, 2), [
    ['id', 'total', 'placed'],
    [1, '1.50', new Date('2024-03-31T00:40Z')],
  ])
})

t.test('a row that fails its schema breaks the file', async (t) => {
  const { bytes, text } = await get('/checked')
  t.match(text, /rank/)
  t.match(text, 'BAD_ITEM')
  await t.rejects(loadWorkbook(bytes))
})

t.test("an envelope's only list is the sheet", async (t) => {
  sameSheet(t, await sheetOf(await get('/envelope')), await expected('select * from orders'))
})

t.test("a generator's values become cells by their own types", async (t) => {
  const cases = [
    [1, 1],
    [0.1 + 0.2, 0.1 + 0.2],
    [1e21, 1e21],
    [2 ** 53, '9007199254740992'],
    [12n, 12],
    [10n ** 20n + 1n, '100000000000000000001'],
    [NaN, 'NaN'],
    [false, false],
    [null, null],
    [undefined, null],
    ['007', '007'],
    ['12', '12'],
    ['@2024-01-01', '@2024-01-01'],
    ['2024-01-01', '2024-01-01'],
    ['\0\x1e\x1f\ud800', '\0\x1e\x1f\ud800'],
    [new Date('2024-03-31T02:30:00.123Z'), new Date('2024-03-31T02:30:00.123Z')],
    [new Date('1899-12-31T00:00Z'), '1899-12-31T00:00:00.000Z'],
    [{ a: [1, 'b'] }, '{"a":[1,"b"]}'],
    [Buffer.of(0, 255), '\\x00ff'],
  ]
  const sheet = await sheetOf(await ofItems(cases.map(([value], n) => ({ value, n }))))
  sameSheet(t, sheet, [['value', 'n'], ...cases.map(([, cell], n) => [cell, n])])
  t.strictSame(await sheetOf(await ofItems(['a', new Date(0)])), [['value'], ['a'], [new Date(0)]])
})

t.test('no items at all are an empty sheet', async (t) => {
  t.strictSame((await sheetOf(await ofItems([]))).flat(), [])
})

t.test('a field that the first item lacked is refused', async (t) => {
  const { bytes, text } = await ofItems([{ a: 1 }, { a: 2, b: 3 }])
  t.match(text, /b.* of item 2 is not among the columns/)
  await t.rejects(loadWorkbook(bytes))
})

t.test('a sheet takes 16,384 columns and no more', async (t) => {
  const item = (length) => Object.fromEntries(Array.from({ length }, (_, n) => [`c${n}`, n]))
  const [sheet] = (await loadWorkbook((await ofItems([item(16_384)])).bytes)).worksheets
  t.equal(sheet.getCell('XFD2').value, 16_383)
  t.equal(sheet.autoFilter, 'A1:XFD2')
  t.match((await ofItems([item(16_385)])).json.message, /16385 fields.*16384 columns/)
})

t.test(
  'the file is sent while rows are being made, and a client that leaves stops them',
  async (t) => {
    let hasEnded = false
    produce = async function* () {
      try {
        for (let n = 0; ; n++) yield { n }
      } finally {
        hasEnded = true
      }
    }
    for await (const bytes of await app.open('/items?_format=xlsx')) {
      t.equal(bytes.toString('latin1', 0, 2), 'PK')
      break
    }
    t.ok(await waitFor(() => hasEnded))
  },
)

t.test('rows that come slowly are sent before they fill a piece', async (t) => {
  let hasBytes = false
  let count = 0
  produce = async function* () {
    while (!hasBytes) {
      yield { n: count++ }
      await sleep(100)
    }
  }
  const pieces = []
  for await (const bytes of await app.open('/items?_format=xlsx')) {
    hasBytes = true
    pieces.push(bytes)
  }
  t.ok(count < 100)
  const [sheet] = await readSheets(Buffer.concat(pieces))
  t.strictSame(sheet.flat(), ['n', ...Array(count).keys()])
})

/** The pieces of a file of the numbers up to `count`, for limits that a test can reach. */
async function piecesOf(count, limits) {
  const workbook = new Workbook({ ...SIZE_LIMITS, ...limits })
  const encoder = workbook.items({ toJson: JSON.stringify, names: () => ['n'] })
  const pieces = [workbook.start([{ name: 'n' }])]
  for (let done = 0; done < count; done += 4) {
    const rows = Math.min(4, count - done)
    for (let n = done; n < done + rows; n++) encoder.add({ n })
    const piece = await workbook.rows({ bytes: encoder.take(), rows, last: false })
    // A response sends the last piece together with the end, and any other before it asks for more.
    pieces.push(done + rows === count ? piece : Buffer.from(piece))
  }
  return [...pieces, await workbook.finish()]
}

t.test('rows go on in a further sheet, with the header, when one is full', async (t) => {
  const lengths = async (count, limits) => {
    const sheets = await readSheets(Buffer.concat(await piecesOf(count, limits)))
    t.ok(sheets.every(([header]) => header[0] === 'n'))
    const numbers = sheets.flatMap((sheet) => sheet.slice(1).flat())
    t.strictSame(numbers, [...Array(count).keys()])
    return sheets.map((sheet) => sheet.length)
  }
  t.strictSame(await lengths(10, { sheetRows: 6 }), [6, 6])
  t.strictSame(await lengths(11, { sheetRows: 6 }), [6, 6, 2])
  t.ok((await lengths(40, { sheetBytes: 600 })).length > 2)
})

t.test('a file that would need Zip64 fails', async (t) => {
  await t.rejects(piecesOf(40, { sheetRows: 3, fileBytes: 5000 }), /larger than 4 GiB/)
})

t.test('a file that is cut after any batch does not open, and has no workbook', async (t) => {
  const pieces = await piecesOf(40, { sheetRows: 6 })
  t.ok(pieces.filter((piece) => piece.length > 0).length > 5)
  for (let count = 1; count < pieces.length; count++) {
    const cut = Buffer.concat(pieces.slice(0, count))
    await t.rejects(loadWorkbook(cut))
    t.notOk(cut.includes('workbook.xml'))
  }
})
