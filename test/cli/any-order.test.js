import { once } from 'node:events'
import { existsSync, readFileSync } from 'node:fs'
import http from 'node:http'
import { tableFromIPC } from 'apache-arrow'
import t from 'tap'
import { createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { cli, startCli } from '../support/process.js'
import { startProxy } from '../support/proxy.js'
import { SECRET, startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'

const database = await createDatabase(`
  create table items (id uuid primary key, version int, body text);
  insert into items select md5(n::text)::uuid, 0, repeat(E'é"\\n', 20) from generate_series(1, 20000) n;
  create table marks (id int primary key, _order int, _snapshot int);
  insert into marks values (3, 1, 1), (2, 2, 1), (1, 1, 1), (0, 1, 2);
  create table scattered as select md5(n::text)::uuid as id, repeat('x', 100) as body from generate_series(1, 100000) n;
  alter table scattered add primary key (id);
  create table serial as select n as id from generate_series(1, 100000) n;
  alter table serial add primary key (id)`)
const server = await startServer(database, { 'link-secret': SECRET })
const scansRanges = Number(await database.value('show server_version_num')) >= 140_000
const cwd = scratchFolder()
const run = (...args) => cli(['export', ...args], { cwd })
const saved = (file) => readFileSync(`${cwd}/${file}`)
const sortedLines = (file) => saved(file).toString().split('\n').slice(0, -1).sort()
const itemsNow = async () => (await database.oracle('table items')).sort()
const moveRows = () => database.rows("update items set version = version + 1 where id::text < '8'")
const savedParts = (file) => {
  const state = `${cwd}/${file}.partial/state.json`
  return existsSync(state) ? JSON.parse(readFileSync(state)).parts : []
}
const holders = () =>
  database.rows(
    "select from pg_stat_activity where datname = current_database() and application_name like 'rowstream snapshot%'",
  )

/** The first `times` answers that reach 300 kB are cut there, or with `stall` go silent. */
function faultyProxy(times, stall = false) {
  let left = times
  return startProxy(server.origin, () => ({
    stall,
    pass: (bytes, offset) =>
      offset + bytes.length > 300_000 && left-- > 0 ? Math.max(0, 300_000 - offset) : Infinity,
  }))
}

t.test('the file has the rows as they lie, alone and in parts through cuts', async (t) => {
  for (const [file, ...options] of [
    ['a.ndjson'],
    ['a.json', '--parallel', '3'],
    ['a.csv', '--parallel', '3', '--snapshot'],
  ]) {
    const proxy = await faultyProxy(2)
    t.match(await run(`${proxy.url}/tables/items`, '-o', file, '--any-order', ...options), {
      code: 0,
      stderr: /Starting it over[^]*Exported 20,000 rows/,
    })
    t.equal(proxy.faults, 2)
    const { bytes } = await server.get(`/tables/items${file.slice(1)}?_order=any`)
    t.ok(saved(file).equals(bytes), file)
  }
  await run(`${server.origin}/tables/items`, '-o', 'a.arrow', '--any-order')
  t.equal(tableFromIPC(saved('a.arrow')).numRows, 20_000)
  t.strictSame(sortedLines('a.ndjson'), await itemsNow())
  t.strictSame(await holders(), [])
})

t.test('a killed export starts over, and so has no row twice', async (t) => {
  const proxy = await faultyProxy(1, true)
  const args = [`${proxy.url}/tables/items`, '-o', 'b.ndjson']
  const first = startCli(['export', ...args, '--any-order'], { cwd })
  await waitFor(() => savedParts('b.ndjson')[0]?.rows > 0)
  await first.stop('SIGKILL')
  await moveRows()
  t.match(await run(...args), { code: 1, stderr: /another export, of .*_order=any/ })
  t.match(await run(...args, '--any-order'), { code: 0, stderr: /^Exported 20,000 rows/ })
  t.strictSame(sortedLines('b.ndjson'), await itemsNow())
})

t.test(
  'a killed export in parts keeps the whole ones, and its moment',
  { skip: !scansRanges && 'there is only one part' },
  async (t) => {
    const expected = await itemsNow()
    const proxy = await faultyProxy(1, true)
    const args = [`${proxy.url}/tables/items`, '-o', 'c.ndjson', '--any-order']
    const first = startCli(['export', ...args, '--parallel', '3'], { cwd })
    await waitFor(() => {
      const parts = savedParts('c.ndjson')
      return parts.filter(({ done }) => done).length === 2 && parts.every(({ rows }) => rows > 0)
    })
    await first.stop('SIGKILL')
    await moveRows()
    t.match(await run(...args), { code: 1, stderr: /with --snapshot or --parallel/ })
    t.match(await run(...args, '--parallel', '3'), { code: 0, stderr: /Going on from/ })
    t.strictSame(sortedLines('c.ndjson'), expected)
    t.strictSame(await holders(), [])
  },
)

t.test('an ordered export is not continued in any order', async (t) => {
  const proxy = await faultyProxy(1, true)
  const args = [`${proxy.url}/tables/items`, '-o', 'd.ndjson']
  const first = startCli(['export', ...args], { cwd })
  await waitFor(() => savedParts('d.ndjson')[0]?.rows > 0)
  await first.stop('SIGKILL')
  t.match(await run(...args, '--any-order'), { code: 1, stderr: /another export/ })
})

t.test('a cut export to a pipe fails', async (t) => {
  const proxy = await faultyProxy(1)
  t.match(await run(`${proxy.url}/tables/items`, '-o', '-', '--any-order'), {
    code: 1,
    stderr: /cannot go on/,
  })
})

t.test('parts take turns if the server has too few cursors', async (t) => {
  const narrow = await startServer(database, { 'max-cursors': 1 })
  const url = `${narrow.origin}/tables/items`
  t.match(await run(url, '-o', 'e.ndjson', '--any-order', '--parallel', '8'), { code: 0 })
  t.strictSame(sortedLines('e.ndjson'), await itemsNow())
})

t.test('waiting for a turn uses up no retries while another part gets on', async (t) => {
  const NDJSON = { 'content-type': 'application/x-ndjson' }
  let first
  let refusals = 0
  const busy = http.createServer(async ({ url }, response) => {
    if (url.includes('/parts')) {
      return response.writeHead(200, { 'content-type': 'application/json' }).end('["?a","?b"]')
    }
    if (url.endsWith('?a')) return (first = response.writeHead(200, NDJSON))
    if (refusals === 3) return (first.end(), response.writeHead(200, NDJSON).end('4\n'))
    await waitFor(() => first)
    first.write(`${++refusals}\n`)
    await waitFor(() => savedParts('turns.ndjson')[0]?.rows === refusals)
    response.writeHead(429).end('{"code":"TOO_MANY_CURSORS"}')
  })
  await once(busy.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => busy.close())
  const url = `http://127.0.0.1:${busy.address().port}/tables/items?_order=any&_snapshot=1`
  t.match(await run(url, '-o', 'turns.ndjson', '--parallel', '2', '--retries', '1'), { code: 0 })
  t.equal(saved('turns.ndjson').toString(), '1\n2\n3\n4\n')
})

t.test('filters on columns named _order and _snapshot stay', async (t) => {
  const url = `${server.origin}/tables/marks?_order=eq.1&_snapshot=eq.1`
  const expected = await database.oracle(
    'select * from marks where _order = 1 and _snapshot = 1 order by id',
  )
  await run(url, '-o', 'f.ndjson', '--any-order', '--parallel', '2')
  t.strictSame(sortedLines('f.ndjson'), expected)
  const { id } = (await server.post('/snapshots', 'application/json', '{"expiresIn":60}')).json
  await run(url, '-o', 'g.ndjson', '--snapshot-id', id)
  await fetch(`${server.origin}/snapshots/${id}`, { method: 'DELETE' })
  t.strictSame(sortedLines('g.ndjson'), expected)
})

t.test('a URL with an order, or a link, is refused', async (t) => {
  const { url } = (await server.post('/links', 'application/json', '{"url":"/tables/items"}')).json
  for (const [path, stderr] of [
    ['/tables/items?order=id', /cannot go with order=/],
    [url, /A link keeps its order/],
  ]) {
    t.match(await run(server.origin + path, '-o', 'h.csv', '--any-order'), { code: 2, stderr })
  }
})

t.test('only a large export by a scattered key gets the hint', async (t) => {
  const asked = []
  server.app.server.on('request', ({ url }) => asked.push(url))
  const hints = async (path, ...options) => {
    const { code, stderr } = await run(server.origin + path, '-o', 'i.csv', ...options)
    t.equal(code, 0)
    return stderr.split('--any-order is faster').length - 1
  }
  t.equal(await hints('/tables/scattered?id=lt.01000000-0000-0000-0000-000000000000'), 0)
  t.equal(await hints('/tables/scattered?select=id', '--any-order'), 0)
  t.equal(asked.length, 2, 'neither asked for more than its rows')
  t.equal(await hints('/tables/serial'), 0)
  t.equal(await hints('/tables/scattered?select=id'), 1)
  t.equal(await hints('/tables/scattered', '--format', 'arrow'), 1)
})
