import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { gzipSync } from 'node:zlib'
import t from 'tap'
import { createDatabase, roleName } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { cli, serve, startCli } from '../support/process.js'
import { startProxy } from '../support/proxy.js'
import { seeded } from '../support/seeded.js'
import { bearerOf, SECRET, sign, startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'

const database = await createDatabase(`
  create table items as select '=k,"' || md5(n::text) as code, n, repeat(E'é"\\n', n % 40) as body from generate_series(1, 60000) n;
  alter table items add primary key (code);
  create table copied (like items);
  create table few (id int primary key, day date); insert into few select generate_series(1, 5);
  create table nothing (id int primary key);
  create view failing as select n, 1 / (n - 9000) from generate_series(1, 9999) n`)
const server = await startServer(database, { 'allow-import': true })
const cwd = scratchFolder()
const run = (...args) => cli(args, { cwd })
const isDownload = async (file, path) =>
  readFileSync(`${cwd}/${file}`).equals(
    (await server.get(`${path}${path.includes('?') ? '&' : '?'}_format=${file.split('.')[1]}`))
      .bytes,
  )
const savedRows = (file) =>
  existsSync(`${cwd}/${file}.partial/state.json`) &&
  JSON.parse(readFileSync(`${cwd}/${file}.partial/state.json`)).parts.some(({ rows }) => rows > 0)

/** While `proxy.stalling` is set, each connection goes silent after a while. */
async function stallingProxy(origin) {
  const proxy = await startProxy(origin, () =>
    proxy.stalling ? { pass: (_, offset) => 700_000 - offset, stall: true } : {},
  )
  return Object.assign(proxy, { stalling: true })
}

t.test(
  'an export equals a plain download, also with --parallel 4 through cuts, in each format',
  async (t) => {
    const { below } = seeded(5)
    const proxy = await startProxy(server.origin, () => {
      const cutAt = below(5_000_000)
      return { pass: (_, offset) => cutAt - offset }
    })
    for (const format of ['json', 'ndjson', 'jsonl', 'json-seq', 'csv']) {
      t.match(
        await run(
          'export',
          `${proxy.url}/tables/items?n=gt.7`,
          '-o',
          `a.${format}`,
          '--parallel',
          '4',
        ),
        { code: 0, stderr: /Exported 59,993 rows/ },
      )
      t.ok(await isDownload(`a.${format}`, '/tables/items?n=gt.7'), format)
    }
    t.ok(proxy.faults > 3)
    for (const file of ['empty.json', 'empty.csv']) {
      await run('export', `${server.origin}/tables/nothing`, '-o', file, '--parallel', '4')
      t.ok(await isDownload(file, '/tables/nothing'), file)
    }
  },
)

t.test('an export goes on when the server is killed and restarted', async (t) => {
  const first = await serve(['--db', database.url])
  const proxy = await stallingProxy(first.origin)
  const exporting = run('export', `${proxy.url}/tables/items`, '-o', 'b.json')
  await waitFor(() => savedRows('b.json'))
  await first.stop('SIGKILL')
  proxy.stalling = false
  proxy.cutAll()
  t.notOk(existsSync(`${cwd}/b.json`))
  const second = await serve(['--db', database.url, '--port', new URL(first.origin).port])
  t.equal((await exporting).code, 0)
  await second.stop()
  t.ok(await isDownload('b.json', '/tables/items'))
})

t.test('an export that is killed goes on when it is run again', async (t) => {
  for (const [file, parallel] of [
    ['c.csv', '1'],
    ['c.json', '3'],
  ]) {
    const proxy = await stallingProxy(server.origin)
    const args = ['export', `${proxy.url}/tables/items`, '-o', file, '--parallel', parallel]
    const first = startCli(args, { cwd })
    await waitFor(() => savedRows(file))
    t.match(await run(...args), { code: 1, stderr: /is exporting/ })
    await first.stop('SIGKILL')
    t.notOk(existsSync(`${cwd}/${file}`))
    t.match(await run('export', `${proxy.url}/tables/few`, '-o', file), {
      code: 1,
      stderr: /another export/,
    })
    t.match(await run(...args, '-H', 'Prefer: timezone=Asia/Tokyo'), {
      code: 1,
      stderr: /another export, .* with other headers/,
    })
    proxy.stalling = false
    t.match(await run(...args), { code: 0, stderr: /Going on from [\d,]+ rows/ })
    t.ok(await isDownload(file, '/tables/items'), file)
    t.notOk(existsSync(`${cwd}/${file}.partial`))
  }
})

t.test("one caller's export is not finished with another's rows", async (t) => {
  const role = roleName()
  await database.rows(`
    create role ${role};
    create table mine (like items including all);
    insert into mine table items;
    alter table mine enable row level security;
    create policy own on mine
      using (n % 2 = (current_setting('request.jwt.claims')::json ->> 'tenant')::int);
    grant select on mine to ${role}`)
  const guarded = await startServer(database, { 'jwt-secret': SECRET })
  const path = '/tables/mine'
  for (const [file, later, note] of [
    ['renewed.ndjson', { iat: 2, tenant: 0, role }, /Going on from/],
    ['other.ndjson', { role, tenant: 1, iat: 1 }, /Starting over: .* another token's claims/],
  ]) {
    const proxy = await stallingProxy(guarded.origin)
    const args = ['export', proxy.url + path, '-o', file, '--token']
    const first = startCli([...args, await sign({ role, tenant: 0, iat: 1 })], { cwd })
    await waitFor(() => savedRows(file))
    await first.stop('SIGKILL')
    proxy.stalling = false
    t.match(await run(...args, await sign(later)), { code: 0, stderr: note })
    const { bytes } = await guarded.get(`${path}.ndjson`, await bearerOf(later))
    t.ok(readFileSync(`${cwd}/${file}`).equals(bytes), file)
  }
})

t.test('a stored partial export of format 1 is finished', async (t) => {
  const folder = `${cwd}/few.csv.partial`
  cpSync('test/fixtures/partial-export-1', folder, { recursive: true })
  writeFileSync(
    `${folder}/state.json`,
    readFileSync(`${folder}/state.json`, 'utf8').replaceAll('http://127.0.0.1:3000', server.origin),
  )
  t.match(await run('export', `${server.origin}/tables/few`, '-o', 'few.csv'), {
    code: 0,
    stderr: /Going on from 2 rows/,
  })
  t.ok(await isDownload('few.csv', '/tables/few'))
})

t.test('-o - writes to a pipe, and a failure leaves no file that looks whole', async (t) => {
  t.strictSame(await run('export', `${server.origin}/tables/few?_format=json`, '-o', '-'), {
    code: 0,
    stdout: (await server.get('/tables/few')).text,
    stderr: '',
  })
  t.match(await run('export', `${server.origin}/tables/failing`, '-o', '-'), {
    code: 1,
    stderr: /DATABASE_ERROR/,
  })
  t.match(await run('export', `${server.origin}/tables/failing`, '-o', 'd.json'), {
    code: 1,
    stderr: /DATABASE_ERROR/,
  })
  t.match(await run('export', `${server.origin}/tables/nope`, '-o', 'e.json'), {
    code: 1,
    stderr: /"nope"/,
  })
  t.match(await run('export', `${server.origin}/tables/few`, '-o', 'e.ods'), {
    code: 2,
    stderr: /--format/,
  })
  t.strictSame(
    readdirSync(cwd).filter((name) => /^(d.json$|e\.)/.test(name)),
    [],
  )
})

t.test('import sends a file, and names the flag that settles a doubt', async (t) => {
  writeFileSync(
    `${cwd}/items.csv.gz`,
    gzipSync((await server.get('/tables/items?_format=csv')).bytes),
  )
  t.match(await run('import', `${server.origin}/tables/copied`, 'items.csv.gz'), {
    code: 0,
    stdout: /Imported 60,000 rows/,
  })
  t.strictSame(
    await database.rows(
      '(table items except table copied) union all (table copied except table items)',
    ),
    [],
  )
  writeFileSync(`${cwd}/days.csv`, 'id,day\n6,03/04/2024\n')
  t.match(await run('import', `${server.origin}/tables/few`, 'days.csv'), {
    code: 1,
    stderr: /Line 2.*--dates=dmy or --dates=mdy/,
  })
  t.equal((await run('import', `${server.origin}/tables/few`, 'days.csv', '--dates=mdy')).code, 0)
  t.strictSame(await database.oracle('select day from few where id = 6'), ['{"day":"2024-03-04"}'])
  writeFileSync(`${cwd}/again.ndjson`, '{"id":6,"day":1704412800000}\n{"id":7.6}\n')
  const again = ['import', `${server.origin}/tables/few`, 'again.ndjson', '--dates=epoch-ms']
  t.match(await run(...again), { code: 1, stderr: /rounded, set --round\.$/m })
  t.match(await run(...again, '--round', '--merge-duplicates', '--on-conflict=id'), {
    code: 0,
    stdout: /Imported 1 row .*\nUpdated 1 row, and skipped 0 rows/,
  })
  t.strictSame(await database.oracle('select * from few where id > 5 order by id'), [
    '{"id":6,"day":"2024-01-05"}',
    '{"id":8,"day":null}',
  ])
  writeFileSync(`${cwd}/bad.ndjson`, `{"id":"x"}\n${'{"id":7}\n'.repeat(3_000_000)}`)
  t.match(await run('import', `${server.origin}/tables/few`, 'bad.ndjson'), {
    code: 1,
    stderr: /Line 1.*"id"/,
  })
  t.match(await run('import', `${server.origin}/tables/few`, 'missing.csv'), {
    code: 1,
    stderr: /missing.csv cannot be read/,
  })
})
