// The end marker with other people's programs, and with those of earlier releases.
import { existsSync, readFileSync } from 'node:fs'
import cors from '@fastify/cors'
import { build } from 'esbuild'
import t from 'tap'
import { createClient } from '../../dist/src/client/index.js'
import { createDb, keyset } from '../../dist/src/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { cuttingOnce } from '../support/http-proxy.js'
import { listening, serve, start, startCli } from '../support/process.js'
import { startProxy } from '../support/proxy.js'
import { startApp, startServer } from '../support/server.js'
import { collect, waitFor } from '../support/wait.js'
import { visit } from './browser.js'
import { buildRelease, isInHistory, RELEASES } from './releases.js'
import { startNginx } from './services.js'

const database = await createDatabase(`
  create table products as select n as id, md5(n::text) as name from generate_series(1, 3000) n;
  alter table products add primary key (id);
  create table formulas as select ('a;=' || name) collate "C" as id from products;
  create table apostrophes as select ('a;''=' || name) collate "C" as id from products;
  alter table formulas add primary key (id);
  alter table apostrophes add primary key (id);
  create view gated as select id, repeat(name, 30) as name,
    pg_advisory_xact_lock_shared(id)::text as gate from products`)
const PRODUCTS = await database.rows('select * from products order by id')
const server = await startServer(database)
const retry = { minDelayMs: 1, maxDelayMs: 1 }
const cwd = scratchFolder()

t.test('behind an nginx that closes connections, a killed server ends no stream', async (t) => {
  const doomed = await serve(['--db', database.url])
  const nginx = await startNginx(
    (port) => `keepalive_timeout 0; server { listen 127.0.0.1:${port};
      location / { proxy_pass ${doomed.origin}; proxy_buffering off; } }`,
  )
  t.teardown(() => nginx.stop())
  const gate = await database.pool.connect()
  await gate.query('select pg_advisory_lock(2900)')

  const url = `${nginx.origin}/tables/gated`
  const exporting = startCli(['export', url, '-o', 'gated.ndjson', '--retries', '1'], { cwd })
  let count = 0
  const reading = (async () => {
    for await (const rows of createClient({ retry }).batches(url)) count += rows.length
  })()
  const failure = t.rejects(reading, { code: 'NOT_RESUMABLE' })
  await waitFor(async () => {
    const waiting = 'select count(*)::int from pg_locks where objid = 2900 and not granted'
    return count > 0 && (await database.value(waiting)) === 2
  }, 60_000)
  await doomed.stop('SIGKILL')
  gate.release(true)

  await failure
  t.match(await exporting.ended, { code: 1 })
  t.notOk(existsSync(`${cwd}/gated.ndjson`))
})

t.test("a page on another origin resumes a plugin's route, with no preflight", async (t) => {
  const db = createDb({ connectionString: database.url })
  atEnd(() => db.destroy())
  const methods = new Set()
  const app = await startApp(async (app) => {
    app.addHook('onRequest', async ({ method }) => void methods.add(method))
    await app.register(cors)
    app.get('/products', ({ after }) =>
      keyset(db.selectFrom('products').selectAll(), { orderBy: ['id'], limit: 100, after }),
    )
    app.get('/keyless', async function* () {
      yield* PRODUCTS
    })
  })
  const { outputFiles } = await build({
    entryPoints: ['dist/src/client/index.js'],
    bundle: true,
    globalName: 'rowstream',
    write: false,
  })
  const page = await visit(t, '/healthz', server)
  await page.evaluate(`${outputFiles[0].text}; window.rowstream = rowstream`)
  async function readInPage(path) {
    const proxy = await cuttingOnce(app.origin, 60)
    const outcome = await page.evaluate(
      ([url, retry]) =>
        Array.fromAsync(window.rowstream.createClient({ retry }).rows(url)).catch(
          ({ code }) => code,
        ),
      [proxy.origin + path, retry],
    )
    t.equal(proxy.faults, 1)
    return outcome
  }
  t.strictSame(await readInPage('/products'), PRODUCTS.slice(0, 100))
  t.equal(await readInPage('/keyless'), 'NOT_RESUMABLE')
  t.strictSame([...methods], ['GET'])
})

t.test("the docs' Python tells a whole file from a cut one", async (t) => {
  const [, source] = /^```python\n([^]*?)^```/m.exec(readFileSync('docs/formats.md', 'utf8'))
  const python = ({ origin }) =>
    start('/usr/bin/python3', ['-c', source.replace('http://127.0.0.1:3000', origin)]).ended
  const { bytes } = await server.get('/tables/products.parquet')
  t.match(await python(server), { code: 0, stdout: `3000 rows in ${bytes.length} bytes\n` })
  t.match(await python(await cuttingOnce(server.origin, 2)), { code: 1, stderr: 'cut short' })
})

for (const commit of RELEASES) {
  const skip = !isInHistory(commit) && 'this clone lacks the commit'

  t.test(`release ${commit} and this one read each other's streams`, { skip }, async (t) => {
    const release = await buildRelease(commit)
    const released = await listening(
      release.startCli(['serve', '--port', '0', '--db', database.url]),
    )
    t.teardown(() => released.stop())
    for (const [name, reader, { origin, get }] of [
      ['old', release, server],
      ['new', { createClient, startCli }, released],
    ]) {
      /** Each connection breaks after some of the rows. */
      const breaking = () => startProxy(origin, () => ({ pass: (_, offset) => 50_000 - offset }))
      const headers = { 'accept-encoding': 'identity' }
      for (const format of ['ndjson', 'json-seq', 'json', 'sse']) {
        const proxy = await breaking()
        const client = reader.createClient({ baseUrl: proxy.url, retry })
        t.strictSame(await collect(client.rows('/tables/products', { format, headers })), PRODUCTS)
        t.ok(proxy.faults > 0)
      }
      for (const format of ['ndjson', 'json', 'csv']) {
        const file = `${commit}-${name}.${format}`
        const url = `${origin}/tables/products`
        t.match(await reader.startCli(['export', url, '-o', file], { cwd }).ended, { code: 0 })
        const { bytes } = await get(`/tables/products?_format=${format}`)
        t.ok(readFileSync(`${cwd}/${file}`).equals(bytes), file)
      }
    }

    async function exportCut(reader, origin, table) {
      const proxy = await startProxy(origin, () => ({ pass: (_, offset) => 50_000 - offset }))
      const file = `${commit}-${table}.csv`
      const args = ['export', `${proxy.url}/tables/${table}`, '-o', file]
      return { file: `${cwd}/${file}`, ...(await reader.startCli(args, { cwd }).ended) }
    }
    t.match(
      await exportCut(release, server.origin, 'formulas'),
      { code: 1, stderr: /formula guard/ },
      'a key with an inner guard, which the old command cannot take off',
    )
    const { file } = await exportCut({ startCli }, released.origin, 'apostrophes')
    t.ok(
      readFileSync(file).equals((await released.get('/tables/apostrophes?_format=csv')).bytes),
      'a key that only looks guarded, from the old server',
    )
  })
}
