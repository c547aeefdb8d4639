import { execFile } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { promisify } from 'node:util'
import { build } from 'esbuild'
import t from 'tap'
import { parquet } from '../../dist/src/formats/parquet/writer.js'
import {
  askDuckDb,
  expected,
  firstDifference,
  randomTable,
  READERS,
  readFile,
} from '../support/data-files.js'
import { createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { startServer } from '../support/server.js'

const FORMATS = Object.keys(READERS)
const random = randomTable('random_values', 8000, 0.99)
const db = await createDatabase(`${random.sql};
  create table phases as select n as id, n % 3 = 0 as flag,
    case when n < 100000 then n % 7 when n < 200000 then null else n end as changing,
    case when n % 5 = 0 then n::text else (n / 1000)::text end as runs
  from generate_series(1, 600000) n;
  alter table phases add primary key (id);
  create table noise as select n as id, md5(n::text)::uuid as a, md5((-n)::text)::uuid as b
  from generate_series(1, 300000) n;
  alter table noise add primary key (id);
  create table huge as select n as id, repeat(md5(n::text), case n when 2 then 1000000 else 1 end) as body
  from generate_series(1, 3) n`)
const server = await startServer(db)
const groupsIn = async (bytes) =>
  Number(
    (await askDuckDb(bytes, 'from parquet_file_metadata(FILE)')).getRowObjects()[0].num_row_groups,
  )

const TABLES = {
  random_values: random.columns,
  phases: { id: 'int4', flag: 'bool', changing: 'int4', runs: 'text' },
  huge: { id: 'int4', body: 'text' },
}

t.test("many batches and row groups, and a huge value, equal PostgreSQL's", async (t) => {
  for (const [table, columns] of Object.entries(TABLES)) {
    const wanted = await expected(db, columns, `${table} order by ${table}.id`)
    for (const format of FORMATS) {
      const { rows, bytes } = await readFile(server, `/tables/${table}?order=id`, format)
      t.strictSame(firstDifference(rows, wanted), undefined, `${table} as ${format}`)
      if (table === 'phases' && format === 'parquet') t.equal(await groupsIn(bytes), 3)
    }
  }
})

/** It stands for a stalled reader, without depending on how much a socket takes. */
async function writerWithUnsentGroup() {
  const writer = await parquet.writer({ guard: false, omitNulls: false })
  const context = { toJson: JSON.stringify, names: () => undefined, column: (name) => ({ name }) }
  const encoder = writer.items(context)
  for (;;) {
    encoder.add({ noise: randomBytes(100_000).toString('base64') })
    if (writer.rows({ bytes: encoder.take(), rows: 1, last: false }).length > 0) return writer
  }
}

t.test('row groups are small beside many stalled readers, and large after them', async (t) => {
  const path = '/tables/noise?_format=parquet'
  const alone = await groupsIn((await server.get(path)).bytes)
  const stalled = []
  while (stalled.length < 16) stalled.push(await writerWithUnsentGroup())
  const crowded = await server.get(path)
  t.ok((await groupsIn(crowded.bytes)) > alone)
  const total = await askDuckDb(crowded.bytes, 'select sum(id)::text from FILE')
  t.equal(total.getRows()[0][0], await db.value('select sum(id) from noise'))
  for (const writer of stalled) writer.close()
  t.equal(await groupsIn((await server.get(path)).bytes), alone)
})

t.test('lists of text are decoded from an SQL_ASCII database', async (t) => {
  const { url } = await createDatabase(
    "create table towns as select array[E'K\\xf6ln', null, ''] as names, '\\xf6'::bytea as raw",
    undefined,
    "encoding 'SQL_ASCII' locale 'C' template template0",
  )
  const legacy = await startServer({ url: `${url}?client_encoding=WIN1252` })
  for (const format of FORMATS) {
    const { rows } = await readFile(legacy, '/tables/towns', format)
    t.strictSame(rows, [[['Köln', null, ''], 'f6']])
  }
})

t.test('a decimal may have a scale that is negative or above its precision', async (t) => {
  if (Number(await db.value('show server_version_num')) < 150000) return t.pass('not before 15')
  await db.rows('create view scales as select 12300::numeric(3, -2) a, 0.00123::numeric(3, 5) b')
  const { rows, types } = await readFile(server, '/tables/scales', 'parquet')
  t.strictSame([rows, types], [[['12300', '123']], ['DECIMAL(5,0)', 'DECIMAL(5,5)']])
})

t.test('both are written from CommonJS and from bundles', async (t) => {
  const program = `
    const Fastify = require('fastify')
    const rowstream = require('rowstream')
    async function main() {
      const app = await Fastify().register(rowstream.default)
      app.get('/', async function* () { yield { n: 1n } })
      const isLoaded = () => Object.keys(require.cache ?? {}).some((file) => file.includes('flechette'))
      await app.inject('/')
      if (isLoaded()) throw new Error('A library was loaded for JSON.')
      console.log((await app.inject('/?_format=' + process.argv.at(-1))).rawPayload.toString('hex'))
    }
    main()`
  const folder = scratchFolder({})
  const programs = [['--input-type=commonjs', '-e', program]]
  for (const [format, outfile] of [
    ['cjs', `${folder}/a.cjs`],
    ['esm', `${folder}/a.mjs`],
  ]) {
    const defineRequire =
      "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);"
    const { warnings } = await build({
      stdin: { contents: program, resolveDir: process.cwd() },
      banner: { js: format === 'esm' ? defineRequire : '' },
      bundle: true,
      platform: 'node',
      logLevel: 'silent',
      format,
      outfile,
    })
    t.strictSame(warnings, [])
    programs.push([outfile])
  }
  for (const args of programs) {
    for (const format of FORMATS) {
      const { stdout } = await promisify(execFile)(process.execPath, [...args, format])
      t.strictSame((await READERS[format](Buffer.from(stdout.trim(), 'hex'))).rows, [['1']])
    }
  }
})
