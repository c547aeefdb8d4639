// Other people's decoders, and Rowstream's own client. zstd.test.js runs this file on Node 24.
import { readFileSync, writeFileSync } from 'node:fs'
import { zstdDecompressSync } from 'node:zlib'
import t from 'tap'
import { createClient } from '../../dist/src/client/index.js'
import { createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { NDJSON } from '../support/http.js'
import { cli, curl, start } from '../support/process.js'
import { startProxy } from '../support/proxy.js'
import { seeded } from '../support/seeded.js'
import { startApp, startServer } from '../support/server.js'
import { collect, latch } from '../support/wait.js'
import { visit } from './browser.js'
import { program } from './services.js'

const database = await createDatabase(`
  create table items as select n as id, md5(n::text) || repeat('é', n % 40) as code from generate_series(1, 120000) n;
  alter table items add primary key (id);
  create view failing as select n, 1 / (n - 9000) from generate_series(1, 9000) n`)
const server = await startServer(database)
const rows = await database.oracle('table items order by id')
const expected = `${rows.join('\n')}\n`
const [WHOLE, BROKEN] = ['/tables/items.ndjson', '/tables/failing.ndjson']
const MARKER = /\n!rowstream-error code=DATABASE_ERROR request=\S+$/
const ZSTD = { 'accept-encoding': 'zstd' }
const cwd = scratchFolder()

/** What the zstd program makes of these bytes, within the window that browsers allow. */
function unzstd(bytes, ...flags) {
  writeFileSync(`${cwd}/body.zst`, bytes)
  const args = flags.length > 0 ? flags : ['-dc', '--memory=8MiB']
  return start(program('zstd'), [...args, 'body.zst'], { cwd }).ended
}

/** Cuts each connection after some 100 KB, and counts the answers that were in zstd. */
async function startCutter() {
  const { below } = seeded(5)
  const proxy = await startProxy(server.origin, () => {
    const cutAt = 100_000 + below(400_000)
    return {
      pass(bytes, offset) {
        if (bytes.includes('content-encoding: zstd')) proxy.inZstd++
        return cutAt - offset
      },
    }
  })
  return Object.assign(proxy, { inZstd: 0 })
}

t.test('a body is one frame, which the zstd program and zlib read', async (t) => {
  const { headers, bytes } = await server.get(WHOLE, ZSTD)
  t.equal(headers['content-encoding'], 'zstd')
  t.ok(bytes.length < expected.length / 3)
  t.match((await unzstd(bytes, '-lv')).stdout, /Zstandard Frames: 1\n/)
  const { code, stdout } = await unzstd(bytes)
  t.ok(code === 0 && stdout === expected)
  t.ok(zstdDecompressSync(bytes).toString() === expected)
  t.not((await unzstd(bytes.subarray(0, -3))).code, 0, 'it is not whole without its last block')
})

t.test('a broken body is refused by the zstd program and zlib', async (t) => {
  const { bytes, complete } = await server.get(BROKEN, ZSTD)
  t.notOk(complete)
  t.not((await unzstd(bytes)).code, 0)
  t.throws(() => zstdDecompressSync(bytes), /corruption/)
})

t.test('curl gets zstd, and fails on a broken body after showing why', async (t) => {
  const coding = ['-w', '%{stderr}%header{content-encoding}']
  const { code, stdout, stderr } = await curl('--compressed', ...coding, server.origin + WHOLE)
  t.strictSame([code, stderr], [0, 'zstd'])
  t.ok(stdout === expected)
  const broken = await curl('--compressed', server.origin + BROKEN)
  t.not(broken.code, 0)
  t.match(broken.stdout.slice(-200), MARKER)
})

t.test("Node's fetch reads a whole body, and throws on a broken one", async (t) => {
  const response = await fetch(server.origin + WHOLE, { headers: ZSTD })
  t.equal(response.headers.get('content-encoding'), 'zstd')
  t.ok((await response.text()) === expected)
  await t.rejects((await fetch(server.origin + BROKEN, { headers: ZSTD })).text(), /terminated/)
})

t.test('Chromium gets zstd, and throws on a broken body', async (t) => {
  const page = await visit(t, '/health', server)
  const read = async (path) => {
    const response = await fetch(path)
    const text = await response.text().catch(() => 'thrown')
    return [response.headers.get('content-encoding'), text]
  }
  const [coding, text] = await page.evaluate(read, WHOLE)
  t.equal(coding, 'zstd')
  t.ok(text === expected)
  t.strictSame(await page.evaluate(read, BROKEN), ['zstd', 'thrown'])
})

t.test('Chromium gets each event as it is sent', async (t) => {
  const gate = latch()
  let coding
  const app = await startApp((app) => {
    app.get('/', () => 'A page')
    app.get('/events', async function* (_, reply) {
      yield 'first'
      await gate
      coding = reply.getHeader('content-encoding')
      yield 'second'
    })
  })
  const page = await visit(t, '/', app)
  const nextEvent = () =>
    new Promise((resolve) => {
      window.source ??= new EventSource('/events')
      window.source.onmessage = ({ data }) => resolve(data)
    })
  t.equal(await page.evaluate(nextEvent), 'first')
  await page.evaluate(`void (window.second = (${nextEvent})())`)
  gate.open()
  t.equal(await page.evaluate('window.second'), 'second')
  t.equal(coding, 'zstd')
})

t.test('among many open streams, the next gets another coding', async (t) => {
  const gate = latch()
  const app = await startApp((app) =>
    app.get('/', async function* () {
      yield await Promise.resolve(1)
      await gate
    }),
  )
  t.teardown(gate.open)
  await Promise.all(Array.from({ length: 16 }, () => app.open('/', { ...NDJSON, ...ZSTD })))
  const either = await server.get(WHOLE, { 'accept-encoding': 'zstd, gzip' })
  t.equal(either.headers['content-encoding'], 'gzip')
  t.ok((await server.get(WHOLE, ZSTD)).text === expected)
})

t.test('the client gives each row once through cuts, and names a failure', async (t) => {
  const proxy = await startCutter()
  const retry = { minDelayMs: 1, maxDelayMs: 5, attempts: 50 }
  const client = createClient({ baseUrl: proxy.url, retry })
  const items = await collect(client.rows('/tables/items', { headers: ZSTD }))
  t.ok(proxy.faults > 2 && proxy.inZstd > 2, `${proxy.faults} cuts`)
  t.ok(items.map((item) => JSON.stringify(item)).join() === rows.join())
  const direct = createClient({ baseUrl: server.origin, retry })
  await t.rejects(collect(direct.rows('/tables/failing', { headers: ZSTD })), {
    code: 'DATABASE_ERROR',
  })
})

t.test('an export resumes after cuts', async (t) => {
  const proxy = await startCutter()
  const flags = ['-o', 'items.ndjson', '-H', 'Accept-Encoding: zstd']
  t.match(await cli(['export', `${proxy.url}/tables/items`, ...flags], { cwd }), { code: 0 })
  t.ok(proxy.faults > 2 && proxy.inZstd > 2, `${proxy.faults} cuts`)
  t.ok(readFileSync(`${cwd}/items.ndjson`, 'utf8') === expected)
})
