// `map()` and `mapBatches()` keep a stream's order, its key and the types of its columns.
import { setImmediate as nextTurn } from 'node:timers/promises'
import { CamelCasePlugin } from 'kysely'
import t from 'tap'
import { z } from 'zod'
import { createClient } from '../../dist/src/client/index.js'
import { keyset } from '../../dist/src/index.js'
import { readFile } from '../support/data-files.js'
import { createDatabase } from '../support/database.js'
import { onEachDialect } from '../support/dialects.js'
import { NDJSON } from '../support/http.js'
import { startProxy } from '../support/proxy.js'
import { seeded } from '../support/seeded.js'
import { startApp } from '../support/server.js'
import { sheetOf } from '../support/sheets.js'
import { collect, latch, settled, waitFor } from '../support/wait.js'

const ROWS = 1200
const database = await createDatabase(`
  create table orders as select n::int8 as order_id, nullif(n % 7, 0) as rank, (n * 1.25)::numeric(10, 2) as total,
      date '2024-01-08' + n % 400 as day, timestamp '2024-01-09 12:00' + n * interval '1 day' as local,
      timestamptz '2024-01-01Z' + n % 50 * interval '1 microsecond' as at, md5(n::text)::uuid as token
    from generate_series(1, ${ROWS}) n;
  alter table orders add primary key (order_id);
  create index on orders (at desc, order_id);
  create index on orders (rank, order_id);
  create table many as select n as id, repeat('x', 500) as body from generate_series(1, 100000) n;
  alter table many add primary key (id)`)
const DATABASES = onEachDialect(database)
const { createDb: db } = DATABASES

let handle
const server = await startApp((app) => {
  const handler = (request, reply) => handle(request, reply)
  app.route({ method: ['GET', 'POST'], url: '/', handler })
  app.get('/keyed', { stream: { key: ['no'] } }, handler)
  const item = z.object({ order_id: z.string(), total: z.string().transform(Number) })
  for (const type of ['number', 'string']) {
    const properties = { order_id: { type }, total: { type } }
    app.get(`/${type}`, { stream: { item: { type: 'object', properties } } }, handler)
  }
  app.get('/zod', { stream: { item } }, handler)
})
const { get } = server
const orders = (options, on = db) =>
  keyset(on.selectFrom('orders').selectAll(), { orderBy: ['order_id'], ...options })
const idsOf = (items, name = 'order_id') => items.map((item) => Number(item[name]))
const ALL_IDS = Array.from({ length: ROWS }, (_, index) => index + 1)
const same = (row) => row

t.test('returned or iterated, the items are those of the same function on the rows', async (t) => {
  const large = (order) => ({ ...order, large: Number(order.total) > 100 })
  const odd = async (items) => items.filter((item) => Number(item.order_id) % 2)
  for (const [name, on] of Object.entries(DATABASES)) {
    const rows = await collect(orders({}, on))
    t.strictSame(idsOf(rows), ALL_IDS)
    const expected = JSON.stringify(await odd(rows.map(large)))
    handle = () => orders({}, on).map(large).mapBatches(odd, { size: 70, concurrency: 3 })
    t.ok((await get('/')).text === expected, name)
    t.ok(JSON.stringify(await collect(handle())) === expected, `${name}, iterated`)
  }
})

t.test('a mapped stream that is cut resumes exactly', async (t) => {
  const { below, pick } = seeded(24)
  const ORDERS = [['order_id'], ['at desc', 'order_id'], ['rank nulls first', 'order_id desc']]
  const TRANSFORMS = {
    added: (rows) => rows.map((row) => ({ ...row, large: true })),
    renamed: (rows) => rows.map(({ order_id, at, rank }) => ({ no: order_id, when: at, rank })),
    fewer: (rows) => rows.mapBatches((some) => some.filter((row) => row.order_id % 3), batching()),
    'fewer, renamed': (rows) => TRANSFORMS.renamed(TRANSFORMS.fewer(rows)),
    both: (rows) => rows.mapBatches(async (some) => some, batching()).map(same),
  }
  const batching = () => ({ size: pick([1, 37, 500]), concurrency: pick([1, 4]) })
  let cuts = []
  // Each is the number of bytes to pass before the next cut, on whichever connection.
  function pass({ length }) {
    if (cuts.length === 0) return length
    if (cuts[0] < length) return cuts.shift()
    cuts[0] -= length
    return length
  }
  const proxy = await startProxy(server.origin, () => ({ pass }))
  const retry = { minDelayMs: 0, maxDelayMs: 0 }
  const client = createClient({ baseUrl: proxy.url, retry })
  for (let round = 0; round < 32; round++) {
    const dialect = Object.keys(DATABASES)[round % 4]
    const [orderBy, kind] = [pick(ORDERS), pick(Object.keys(TRANSFORMS))]
    const limit = ['added', 'renamed'].includes(kind) ? pick([undefined, 700]) : undefined
    const format = pick(['ndjson', 'json', 'sse'])
    handle = ({ after }) => TRANSFORMS[kind](orders({ orderBy, after, limit }, DATABASES[dialect]))
    const expected = (await server.lines('/')).map((line) => JSON.parse(line))
    const filter = kind.includes('fewer') ? 'where order_id % 3 > 0' : ''
    const sql = `select order_id::int from orders ${filter} order by ${orderBy} limit ${limit ?? 'all'}`
    const before = proxy.faults
    cuts = [600 + below(4000), 600 + below(4000), 600 + below(4000)]
    const items = await collect(
      client.rows('/', { format, headers: { 'accept-encoding': 'identity' } }),
    )
    const label = `${dialect}, ${orderBy}, ${kind}, ${format}, limit ${limit}`
    t.equal(proxy.faults - before, 3, label)
    t.ok(JSON.stringify(items) === JSON.stringify(expected), label)
    t.strictSame(
      idsOf(items, kind.includes('renamed') ? 'no' : 'order_id'),
      await database.column(sql),
    )
  }
})

t.test('the key is named as the items name it, also past the last row', async (t) => {
  handle = ({ after }) => orders({ after }).map(({ order_id }) => ({ no: order_id }))
  for (const path of ['/', '/keyed', '/?_after=[1199]', '/?_after=[1200]']) {
    t.equal((await get(path)).headers['rowstream-key'], '["no"]', path)
  }
  const camel = db.withPlugin(new CamelCasePlugin())
  handle = ({ after }) => orders({ after, orderBy: ['orderId'] }, camel).map(same)
  const resumed = await get('/?_after=[1198]')
  t.equal(resumed.headers['rowstream-key'], '["orderId"]')
  t.strictSame(idsOf(resumed.json, 'orderId'), [1199, 1200])
})

t.test(
  'items without the exact key of one row each are sent whole, and do not resume',
  async (t) => {
    const FLAWS = {
      dropped: (rows) => rows.map(({ total }) => ({ total })),
      changed: (rows) => rows.map((row) => ({ ...row, order_id: row.order_id * 2 })),
      'changed in place': (rows) => rows.map((row) => Object.assign(row, { order_id: 'x' })),
      shifted: (rows) =>
        rows.mapBatches((some) => some.map((row) => ({ order_id: `${+row.order_id + 1}` })), {
          concurrency: 2,
        }),
      repeated: (rows) => rows.mapBatches((some) => some.flatMap((row) => [row, row])),
      reversed: (rows) => rows.mapBatches((some) => some.reverse()),
    }
    for (const [name, transform] of Object.entries(FLAWS)) {
      handle = ({ after }) => transform(orders({ after }))
      const { headers, json } = await get('/')
      t.equal(headers['rowstream-key'], undefined, name)
      t.equal(json.length, name === 'repeated' ? 2 * ROWS : ROWS)
      t.match((await get('/?_after=[5]')).json, { code: 'NOT_RESUMABLE' }, name)
    }
    handle = ({ after }) => FLAWS.dropped(orders({ after }))
    t.match(
      (await get('/?_after=[9999]')).json,
      { code: 'NOT_RESUMABLE' },
      'nor tells the greatest key',
    )

    const twiceLate = (some) => some.flatMap((row) => (row.order_id === '900' ? [row, row] : [row]))
    handle = ({ after }) => orders({ after }).mapBatches(twiceLate)
    const broken = await get('/', NDJSON)
    t.match(broken, { complete: false, text: /BAD_KEYSET/ }, 'a flaw after the offer fails')
    handle = () => orders().mapBatches(twiceLate)
    const whole = await get('/')
    t.match(
      [whole.json.length, 'rowstream-key' in whole.headers],
      [ROWS + 1, false],
      'without after',
    )
    t.match((await get('/?_after=[5]')).json, { code: 'NOT_RESUMABLE' })
  },
)

t.test("a position that is the handler's own needs no key in the items", async (t) => {
  const seen = []
  const total = (row) => (seen.push(row.order_id), { total: row.total })
  handle = () => orders({ after: ['1199'] }).map(total)
  t.strictSame((await get('/')).json, [{ total: '1500.00' }])
  handle = () => orders({ after: ['1200'] }).map(total)
  t.strictSame((await get('/')).json, [])
  t.strictSame(seen, ['1200'])
})

t.test('a field that passes through keeps the type of its column', async (t) => {
  const reshape = ({ total, ...others }) => ({ ...others, amount: total, label: `${total} EUR` })
  for (const [name, on] of Object.entries(DATABASES)) {
    // A driver's `Date` has no microseconds.
    const query = on
      .selectFrom('orders')
      .select(['order_id', 'rank', 'day', 'local', 'token', 'total'])
    const rows = () => keyset(query, { orderBy: ['order_id'] })
    for (const format of ['parquet', 'arrow']) {
      handle = rows
      const untouched = await readFile(server, '/', format)
      for (const mapped of [
        () => rows().map(reshape),
        () => rows().mapBatches((some) => some.map(reshape)),
      ]) {
        handle = mapped
        const file = await readFile(server, '/', format)
        t.strictSame(file.types.slice(0, -1), untouched.types, `${name}, ${format}`)
        t.ok(String(file.rows.map((row) => row.slice(0, -1))) === String(untouched.rows))
      }
    }
    handle = rows
    const untouched = await sheetOf(await get('/?_format=xlsx'))
    handle = () => rows().map(reshape)
    const sheet = await sheetOf(await get('/?_format=xlsx'))
    t.strictSame(sheet[1], [...untouched[1], '1.25 EUR'], `${name}, xlsx`)
    t.equal(sheet[1][5], 1.25)
  }
})

t.test('an iterated date or timestamp reaches cells as it was stored', async (t) => {
  t.not(new Date(2024, 0, 9).getTimezoneOffset(), 0, 'this process is not in UTC')
  for (const [name, on] of Object.entries(DATABASES)) {
    const query = on.selectFrom('orders').select(['order_id', 'day', 'local'])
    handle = async function* () {
      yield* keyset(query, { orderBy: ['order_id'], limit: 1 })
    }
    t.match(
      (await get('/?_format=csv')).lines[1],
      /^1,2024-01-09,2024-01-10T12:00:00(\.000Z)?\r$/,
      name,
    )
    const [, [, day, local]] = await sheetOf(await get('/?_format=xlsx'))
    t.strictSame([day, local], [new Date('2024-01-09Z'), new Date('2024-01-10T12:00Z')], name)
    const executed = await query.where('order_id', '=', '1').execute()
    t.equal((await get('/')).text, JSON.stringify(executed), 'JSON is as the driver spells it')
  }
})

t.test('a schema gets the items as a handler would yield them, and the key stays', async (t) => {
  handle = ({ after }) => orders({ after }).map(same)
  const { headers, json } = await get('/zod?_after=[1199]')
  t.strictSame(json, [{ order_id: '1200', total: 1500 }])
  t.equal(headers['rowstream-key'], '["order_id"]')
})

t.test('a schema gives untouched and mapped rows one spelling', async (t) => {
  for (const transform of [same, (rows) => rows.map(same)]) {
    handle = () => transform(orders({ limit: 2 }))
    t.match(await server.lines('/number'), { 1: '{"order_id":2,"total":2.50}' })
    t.match(await server.lines('/string'), { 1: '{"order_id":"2","total":"2.50"}' })
  }
})

t.test('keyset() and map() count on request, up to their limit', async (t) => {
  const counting = { prefer: 'count=exact' }
  const rangeOf = async () => (await get('/', counting)).headers['content-range']
  for (const [name, on] of Object.entries(DATABASES)) {
    for (const transform of [same, (rows) => rows.map(same)]) {
      handle = () => transform(orders({}, on))
      t.match(await rangeOf(), /\/1200$/, name)
      handle = () => transform(orders({ limit: 30 }, on))
      t.match(await rangeOf(), /\/30$/, name)
    }
  }
  const totals = new Set()
  const options = { count: 'exact', onProgress: ({ total }) => totals.add(total) }
  await collect(createClient({ baseUrl: server.origin }).rows('/', options))
  t.strictSame([...totals], [30])
  handle = () => orders().mapBatches(same)
  const { headers } = await get('/', counting)
  t.notOk(
    headers['content-range'] ?? headers['preference-applied'],
    'batches may change the number',
  )
})

t.test('only a POST whose handler resumes announces its key', async (t) => {
  const keyOf = async () =>
    (await server.post('/', 'application/json', '{}')).headers['rowstream-key']
  handle = () => orders()
  t.equal(await keyOf(), undefined)
  handle = ({ after }) => orders({ after })
  t.equal(await keyOf(), '["order_id"]')
})

t.test('batches have their size, run side by side, and stay in order', async (t) => {
  const { below } = seeded(3)
  const sizes = []
  let [running, most] = [0, 0]
  async function slowly(rows) {
    sizes.push(rows.length)
    most = Math.max(most, ++running)
    for (let turns = 20 + below(200); turns > 0; turns--) await nextTurn()
    running--
    return rows
  }
  const items = await collect(orders().mapBatches(slowly, { size: 130, concurrency: 3 }))
  t.strictSame(idsOf(items), ALL_IDS)
  t.strictSame(sizes, [...Array(9).fill(130), 30])
  t.equal(most, 3)
})

const many = () => keyset(db.selectFrom('many').selectAll(), { orderBy: ['id'] })

t.test('a reader who stalls stops the transform', async (t) => {
  let seen = 0
  handle = () => many().mapBatches((rows) => ((seen += rows.length), rows), { concurrency: 4 })
  const response = await server.open('/')
  t.ok((await settled(() => seen)) < 50_000)
  response.destroy()
})

t.test('a disconnect, a failure or a break aborts the batches in flight', async (t) => {
  let signals
  let failing
  // All but the first hang, whatever their signal says.
  const hanging = (rows, signal) => {
    signals.push(signal)
    if (signals.length === 1) return rows
    return signals.length === 3 ? failing.then(() => Promise.reject(new Error('down'))) : latch()
  }
  const start = () => {
    signals = []
    failing = latch()
    return many().mapBatches(hanging, { size: 200, concurrency: 3 })
  }
  handle = start
  const response = await server.open('/')
  await waitFor(() => signals.length === 4)
  t.notOk(signals[1].aborted)
  response.destroy()
  await waitFor(() => signals[1].aborted)
  t.equal(signals[1].reason.code, 'CLIENT_LEFT')

  const iterated = collect(start())
  await waitFor(() => signals.length === 4)
  failing.open()
  await t.rejects(iterated, { message: 'down' })
  t.ok(signals[1].aborted)

  for await (const row of start()) if (row) break
  t.ok(signals[1].aborted)
})

t.test('mistakes are named', async (t) => {
  handle = () => orders().map(async (row) => row)
  t.match((await get('/')).json, { code: 'BAD_ITEM', message: /use mapBatches/ })
  handle = () => orders().mapBatches(() => {})
  t.match((await get('/')).json, { code: 'BAD_ITEM', message: /must return an array/ })
  t.throws(() => orders().map('total'), /map\(\) takes a function/)
  t.throws(() => orders().mapBatches(same, { size: 0 }), /size of mapBatches\(\)/)
  const started = orders()
  await started.next()
  t.throws(() => started.map(same), /before the first row is read/)
  await started.return()
  handle = () => orders().map(same)
  t.match((await get('/?_tz=Europe/Berlin')).json, { code: 'NOT_SUPPORTED' })
})
