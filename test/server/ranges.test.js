import t from 'tap'
import { createClient } from '../../dist/src/client/index.js'
import { createDb, expose } from '../../dist/src/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { rowEvents, SSE } from '../support/events.js'
import { startApp, startServer } from '../support/server.js'
import { collect } from '../support/wait.js'

const database = await createDatabase(
  'create table items as select generate_series(0, 29) as id; alter table items add primary key (id)',
)
const server = await startServer(database)
const db = createDb({ connectionString: database.url })
atEnd(() => db.destroy())
const app = await startApp((app) => {
  app.get('/tables/items', () => expose(db.selectFrom('items').selectAll(), { key: ['id'] }))
})

const idsFrom = (first, last) =>
  database.column('select id from items where id between $1 and $2 order by id', [first, last])
const idsIn = (rows) => rows.map(({ id }) => id)

/** The query string, the headers, and the first and last row that they select. */
const CASES = [
  ['', { range: '0-9' }, 0, 9],
  ['', { range: 'items=10-14' }, 10, 14],
  ['', { range: '3-3', 'range-unit': 'items' }, 3, 3],
  ['', { range: '25-' }, 25, 29],
  ['', { range: '25-99999999999999999999' }, 25, 29],
  ['', { range: '40-49' }, 40, 49],
  ['', {}, 0, 29],
  ['', { range: 'bytes=0-9' }, 0, 29],
  ['', { range: '0-9', 'range-unit': 'bytes' }, 0, 29],
  ['?limit=8', { range: '5-19' }, 5, 7],
  ['?offset=8', { range: '5-19' }, 8, 19],
  ['?offset=2&limit=20', { range: '5-' }, 5, 21],
  ['?limit=3', { range: '5-9' }, 5, 2],
]

t.test('Range selects rows, within limit and offset, with the status 200', async (t) => {
  for (const origin of [server, app]) {
    for (const [search, headers, first, last] of CASES) {
      const response = await origin.get(`/tables/items${search}`, headers)
      t.equal(response.status, 200)
      t.strictSame(idsIn(response.json), await idsFrom(first, last), `${search} ${headers.range}`)
      t.match(response.headers.vary, /Range, Range-Unit/)
    }
  }
})

t.test('a count tells which rows the range gave', async (t) => {
  const { headers } = await server.get('/tables/items', { range: '20-39', prefer: 'count=exact' })
  t.equal(headers['content-range'], '20-29/30')
})

t.test('a range of rows that makes no sense is refused', async (t) => {
  for (const range of ['9-0', '-5', '0-4,8-9', 'items=', 'ten', '99999999999999999999-']) {
    const { status, json } = await server.get('/tables/items', { range })
    t.match({ status, json }, { status: 400, json: { code: 'BAD_QUERY', message: /Range/ } }, range)
  }
})

t.test('an event stream that reconnects keeps to its range', async (t) => {
  const headers = { ...SSE, range: '5-9' }
  const events = rowEvents((await server.get('/tables/items', headers)).text)
  const rest = await server.get('/tables/items', { ...headers, 'last-event-id': events[1].id })
  t.equal(events.length, 5)
  t.strictSame(rowEvents(rest.text), events.slice(2))
})

/** A `fetch` whose every response breaks after two rows, if it has as many. */
function breakingFetch(onBreak) {
  return async (url, options) => {
    const response = await fetch(url, options)
    const lines = (await response.text()).split(/(?<=\n)/)
    const rows = lines.filter((line) => line.startsWith('{'))
    if (rows.length < 2) return new Response(lines.join(''), response)
    onBreak()
    async function* body() {
      yield Buffer.from(lines[0] + lines[1])
      throw new TypeError('terminated')
    }
    return new Response(ReadableStream.from(body()), response)
  }
}

t.test('the client keeps to a range when it resumes', async (t) => {
  for (const [search, headers, first, last] of CASES) {
    let breaks = 0
    let total
    const client = createClient({
      baseUrl: server.origin,
      fetch: breakingFetch(() => breaks++),
      retry: { minDelayMs: 0, maxDelayMs: 0 },
    })
    const onProgress = (progress) => (total = progress.total)
    const rows = client.rows(`/tables/items${search}`, { headers, count: 'exact', onProgress })
    const expected = await idsFrom(first, last)
    t.strictSame(idsIn(await collect(rows)), expected, `${search} ${headers.range}`)
    t.equal(breaks, Math.floor(expected.length / 2))
    t.equal(total ?? 0, expected.length)
  }
})
