import { existsSync, readFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { createClient } from '../../dist/src/client/index.js'
import { sse } from '../../dist/src/index.js'
import { createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { request } from '../support/http.js'
import { cuttingOnce, ENDINGS, firstLines, startHttpProxy } from '../support/http-proxy.js'
import { cli } from '../support/process.js'
import { SECRET, startApp, startServer } from '../support/server.js'
import { collect } from '../support/wait.js'

const database = await createDatabase(`
  create table items as select n as id, 'row ' || n as body from generate_series(1, 300) n;
  alter table items add primary key (id);
  create view keyless as table items;
  create view failing as select n, 1 / (n - 9000) from generate_series(1, 9999) n;
  create table forged (body text collate "C" primary key);
  insert into forged values ('!rowstream-end rows=0'), (E'!rowstream-end rows=1\\n'), ('last!')`)
const server = await startServer(database, { 'link-secret': SECRET })
const app = await startApp((app) => {
  app.get('/numbers', async function* () {
    for (let n = 0; n < 300; n++) yield { n }
  })
  app.get('/events', async function* () {
    yield* [sse({ event: 'progress', data: 1 }), sse({}), { n: 1 }, sse({ data: { n: 2 } })]
  })
})
const ITEMS = (await database.oracle('table items')).map((json) => JSON.parse(json))
const CLIENT_FORMATS = ['ndjson', 'jsonl', 'json-seq', 'json', 'sse']
const MARKED = { accept: '*/*;end=marker' }
const retry = { minDelayMs: 1, maxDelayMs: 1 }
const rows = ({ origin }, path, format) =>
  collect(createClient({ baseUrl: origin, retry }).rows(path, { format }))
const cwd = scratchFolder()
const exportTo = (file, { origin }, path) =>
  cli(['export', origin + path, '-o', file, '--retries', '1'], { cwd })

t.test('whoever asks gets the usual bytes, and then the marker', async (t) => {
  for (const format of [...CLIENT_FORMATS, 'csv', 'xlsx', 'parquet', 'arrow', 'feather']) {
    for (const [{ get }, path, count] of [
      [server, '/tables/items?', 300],
      [server, '/tables/items?limit=0&', 0],
      [app, '/numbers?', 300],
    ]) {
      const usual = await get(`${path}_format=${format}`)
      const marked = await get(`${path}_format=${format}`, MARKED)
      t.equal(marked.headers['content-type'], `${usual.headers['content-type']}; end=marker`)
      const marker = Buffer.from(`!rowstream-end rows=${count}\n`)
      t.ok(marked.bytes.equals(Buffer.concat([usual.bytes, marker])), `${path} as ${format}`)
    }
  }
  const failed = await server.get('/tables/failing.ndjson', MARKED)
  t.match(failed.text, /\n!rowstream-error code=DATABASE_ERROR request=[\w-]+$/)
  const head = await request(`${server.origin}/tables/items`, { method: 'HEAD', headers: MARKED })
  t.match(head.headers['content-type'], /end=marker$/)
})

t.test('the marker comes through a link', async (t) => {
  const made = await server.post('/links', 'application/json', '{"url":"/tables/items.csv"}')
  t.match((await server.get(made.json.url, MARKED)).text, /300\r\n!rowstream-end rows=300\n$/)
})

t.test('however a cut body ends, the client goes on from its last row, or throws', async (t) => {
  for (const ending of ENDINGS) {
    const cut = (body) =>
      body.length > 3000 && { bytes: firstLines(body.subarray(0, 2000), 60), ending }
    const toServer = await startHttpProxy(server.origin, cut)
    const toApp = await startHttpProxy(app.origin, (body) => ({
      bytes: firstLines(body.subarray(0, 1000), 60),
      ending,
    }))
    for (const format of CLIENT_FORMATS) {
      // After an abort, `fetch` may hand over no row at all, and then the client starts over.
      if (ending !== 'aborted') {
        await t.rejects(rows(toServer, '/tables/keyless', format), { code: 'NOT_RESUMABLE' })
        await t.rejects(rows(toApp, '/numbers', format), { code: 'NOT_RESUMABLE' })
      }
      t.strictSame(await rows(toServer, '/tables/items', format), ITEMS, `${format}, ${ending}`)
    }
    t.ok(toServer.faults >= CLIENT_FORMATS.length)
  }
})

t.test('a body that is cut anywhere in its marker is not whole', async (t) => {
  for (const missing of [1, 2, 5, 22, 24]) {
    const proxy = await startHttpProxy(server.origin, (body) => ({
      bytes: body.subarray(0, -missing),
    }))
    await t.rejects(rows(proxy, '/tables/keyless'), { code: 'NOT_RESUMABLE' })
  }
})

t.test(
  'a marker is found when it comes a byte at a time, and under a rewritten type',
  async (t) => {
    for (const type of ['application/x-ndjson; end=marker', 'application/x-ndjson']) {
      const { bytes } = await server.get('/tables/forged.ndjson', MARKED)
      const fetch = async () =>
        new Response(ReadableStream.from([...bytes].map((byte) => Uint8Array.of(byte))), {
          headers: { 'content-type': type },
        })
      t.strictSame(
        await collect(createClient({ fetch }).rows(server.origin)),
        await database.rows('select * from forged order by body'),
      )
    }
  },
)

t.test(
  'a reader that is far behind a failure still learns of it, and does not resume',
  async (t) => {
    let requests = 0
    const failing = await startApp((app) =>
      app.get('/', { stream: { key: ['id'] } }, async function* ({ after }) {
        requests++
        if (after) return
        for (let id = 0; id < 20; id++) yield { id, padding: 'x'.repeat(30_000) }
        throw new Error('Not all rows can be had.')
      }),
    )
    const readings = ['identity', 'gzip', 'br'].map((coding) =>
      createClient({ retry }).rows(failing.origin, { headers: { 'accept-encoding': coding } }),
    )
    await Promise.all(readings.map((reading) => reading.next()))
    await sleep(1500)
    for (const reading of readings) await t.rejects(collect(reading), { code: 'INTERNAL' })
    t.equal(requests, 3)
  },
)

t.test('only rows are counted among events', async (t) => {
  t.strictSame(await rows(app, '/events', 'sse'), [{ n: 1 }, { n: 2 }])
})

t.test('rows that vanish on the way are missed', async (t) => {
  const proxy = await startHttpProxy(server.origin, (body) => ({
    bytes: body.toString().replace(/.*row 7\b.*\r?\n/, ''),
  }))
  for (const format of ['ndjson', 'sse']) {
    await t.rejects(rows(proxy, '/tables/items', format), {
      code: 'WRONG_ROW_COUNT',
      message: 'The server sent 300 rows, but 299 arrived.',
    })
  }
  t.match(await exportTo('gap.csv', proxy, '/tables/items'), { code: 1, stderr: /299 arrived/ })
  t.notOk(existsSync(`${cwd}/gap.csv.partial`), 'a second run cannot go on after the gap')
})

t.test(
  'an export that is ended cleanly too soon goes on, or fails and names no file',
  async (t) => {
    for (const format of ['json', 'ndjson', 'json-seq', 'csv']) {
      const proxy = await cuttingOnce(server.origin, 60)
      t.match(await exportTo(`a.${format}`, proxy, '/tables/items'), {
        code: 0,
        stderr: /300 rows/,
      })
      const { bytes } = await server.get(`/tables/items.${format}`)
      t.ok(proxy.faults === 1 && readFileSync(`${cwd}/a.${format}`).equals(bytes), format)
    }
    const always = await startHttpProxy(app.origin, (body) => ({ bytes: firstLines(body, 60) }))
    t.match(await exportTo('b.csv', always, '/numbers'), { code: 1, stderr: /cannot go on/ })
    t.match(await exportTo('-', always, '/numbers'), { code: 1, stderr: /cannot go on/ })
    t.notOk(existsSync(`${cwd}/b.csv`))
  },
)

t.test('a file in one piece needs its marker, and is saved without it', async (t) => {
  const proxy = await startHttpProxy(server.origin, (body) => ({
    bytes: body.subarray(0, body.lastIndexOf('!rowstream-end')),
  }))
  t.match(await exportTo('c.parquet', proxy, '/tables/items'), { code: 1 })
  t.match(await exportTo('c.parquet', server, '/tables/items'), { code: 0 })
  t.ok(readFileSync(`${cwd}/c.parquet`).equals((await server.get('/tables/items.parquet')).bytes))
})

t.test("a row's text cannot pass for the marker", async (t) => {
  const { bytes } = await server.get('/tables/forged.csv')
  for (const lines of [2, 3]) {
    const proxy = await cuttingOnce(server.origin, lines)
    t.match(await exportTo(`${lines}.csv`, proxy, '/tables/forged'), { code: 0, stderr: /3 rows/ })
    t.ok(proxy.faults === 1 && readFileSync(`${cwd}/${lines}.csv`).equals(bytes))
  }
})
