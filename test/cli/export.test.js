import { existsSync, readFileSync } from 'node:fs'
import { once } from 'node:events'
import http from 'node:http'
import { gunzipSync } from 'node:zlib'
import { tableFromIPC } from 'apache-arrow'
import t from 'tap'
import { freePort } from '../../dist/db/embedded/start-embedded.js'
import { createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { cli } from '../support/process.js'
import { startProxy } from '../support/proxy.js'
import { SECRET, startServer } from '../support/server.js'

const database = await createDatabase(`
  create table items as select n as id, md5(n::text) || 'é' as code from generate_series(1, 40000) n;
  alter table items add primary key (id);
  create view failing as select n, 1 / (n - 300000) from generate_series(1, 300000) n`)
const server = await startServer(database, { 'link-secret': SECRET })
const cwd = scratchFolder()
const run = (...args) => cli(['export', ...args], { cwd })
const saved = (file) => readFileSync(`${cwd}/${file}`)
const download = async (path) => (await server.get(path)).bytes

t.test('a name that ends in .gz gets one gzip member', async (t) => {
  await run(`${server.origin}/tables/items`, '-o', 'a.csv.gz', '--parallel', '3')
  const expected = await download('/tables/items?_format=csv')
  t.ok(gunzipSync(saved('a.csv.gz')).equals(expected))
  t.equal(saved('a.csv.gz').readUInt32LE(saved('a.csv.gz').length - 4), expected.length)
  t.notOk(existsSync(`${cwd}/a.csv.gz.partial`))
})

for (const format of ['xlsx', 'parquet', 'arrows', 'feather']) {
  t.test(`a cut download of ${format} starts over, also if it seems to end well`, async (t) => {
    const whole = await server.get(`/tables/items.${format}`)
    let requests = 0
    const cutter = http.createServer((_, response) => {
      requests++
      response.setHeader('content-type', whole.headers['content-type'])
      if (requests === 1) response.write(whole.bytes.subarray(0, 9000), () => response.destroy())
      else response.end(requests === 2 ? whole.bytes.subarray(0, -9) : whole.bytes)
    })
    await once(cutter.listen(0, '127.0.0.1'), 'listening')
    t.teardown(() => cutter.close())
    const url = `http://127.0.0.1:${cutter.address().port}/tables/items`
    t.match(await run(url, '-o', `cut.${format}`), { code: 0, stderr: /Exported [\d,]+ bytes/ })
    t.equal(requests, 3)
    t.ok(saved(`cut.${format}`).equals(whole.bytes))
    t.notOk(existsSync(`${cwd}/cut.${format}.partial`))
  })
}

t.test('a file of a binary format is read in a snapshot, which is then ended', async (t) => {
  await run(`${server.origin}/tables/items.csv`, '-o', 'd.arrow', '--snapshot')
  t.strictSame(
    tableFromIPC(saved('d.arrow')).getChild('code').toArray(),
    await database.column('select code from items order by id'),
  )
  const holders =
    "select from pg_stat_activity where datname = current_database() and application_name like 'rowstream snapshot%'"
  t.strictSame(await database.rows(holders), [])
})

t.test('a binary file that fails on the server names the error, and leaves nothing', async (t) => {
  const { code, stderr } = await run(`${server.origin}/tables/failing`, '-o', 'e.arrow')
  t.equal(code, 1)
  t.match(stderr, /DATABASE_ERROR|could not run/)
  t.notOk(existsSync(`${cwd}/e.arrow`) || existsSync(`${cwd}/e.arrow.partial`))
})

t.test("a link's export goes on after a cut, in another format than the link's", async (t) => {
  const body = JSON.stringify({ url: '/tables/items.csv?id=gt.5' })
  const { url } = (await server.post('/links', 'application/json', body)).json
  const proxy = await startProxy(server.origin, () => ({ pass: (_, offset) => 900_000 - offset }))
  t.match(await run(proxy.url + url, '-o', 'f.json', '--parallel', '2'), { code: 0 })
  t.ok(proxy.faults > 0)
  t.ok(saved('f.json').equals(await download('/tables/items?id=gt.5')))
})

t.test("a dashboard's link exports the rows that it shows", async (t) => {
  const link = `${server.origin}/#/tables/items?id=lt.3&order=id.desc&_chart=id`
  t.equal(
    (await run(link, '-o', '-')).stdout,
    `${(await database.oracle('select * from items where id < 3 order by id desc')).join('\n')}\n`,
  )
})

t.test("the link of a dashboard's summary exports its groups, filtered", async (t) => {
  const view = 'select=code,sum_id:id.sum()&order=sum_id.desc&limit=3&_filter=code.contains.AB'
  const groups = await database.oracle(`
    select code, sum(id) as sum_id from items where code like '%ab%' group by 1 order by 2 desc limit 3`)
  const link = `${server.origin}/#/tables/items?${view}&_tz=Europe/Berlin&_current=on&_nochart=on`
  t.equal((await run(link, '-o', '-')).stdout, `${groups.join('\n')}\n`)
})

t.test('a range is not given to each part', async (t) => {
  await run(
    `${server.origin}/tables/items`,
    '-o',
    'b.ndjson',
    '--parallel',
    '3',
    '-H',
    'Range: 0-4',
  )
  t.ok(saved('b.ndjson').equals(await download('/tables/items?limit=5&_format=ndjson')))
})

t.test(
  'a server that was never reached is given up on, unless --retries says to wait',
  async (t) => {
    const url = `http://127.0.0.1:${await freePort()}/tables/items`
    const { code, stderr } = await run(url, '-o', 'c.csv')
    t.equal(code, 1)
    t.match(stderr, /No server answers at http:\/\/127\.0\.0\.1:\d+\. .*ECONNREFUSED.*--retries/)
    t.ok(stderr.split('Trying again').length <= 4)
    t.notOk(existsSync(`${cwd}/c.csv.partial`))
    t.equal(
      (await run(url, '-o', 'c.csv', '--retries', '3')).stderr.split('Trying again').length,
      4,
    )
  },
)
