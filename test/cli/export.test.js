import { existsSync, readFileSync } from 'node:fs'
import { gunzipSync } from 'node:zlib'
import t from 'tap'
import { freePort } from '../../dist/db/embedded/start-embedded.js'
import { createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { cli } from '../support/process.js'
import { startServer } from '../support/server.js'

const database = await createDatabase(`
  create table items as select n as id, md5(n::text) || 'é' as code from generate_series(1, 40000) n;
  alter table items add primary key (id)`)
const server = await startServer(database)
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

t.test("a dashboard's link exports the rows that it shows", async (t) => {
  const link = `${server.origin}/#/tables/items?id=lt.3&order=id.desc&_chart=id`
  t.equal(
    (await run(link, '-o', '-')).stdout,
    `${(await database.oracle('select * from items where id < 3 order by id desc')).join('\n')}\n`,
  )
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
