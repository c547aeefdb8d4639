import { createHash } from 'node:crypto'
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import t from 'tap'
import { scratchFolder } from '../../support/files.js'
import { NDJSON } from '../../support/http.js'
import { poll } from '../../support/live.js'
import { cli, start } from '../../support/process.js'
import { sign } from '../../support/server.js'
import { passTransaction } from '../stored.js'
import { CLAIMS, FOLDER, KEY, serveShop, stored } from './release.js'

const LAST_STAMP = 733
const { database, server } = await serveShop(stored('tracked.sql'))
await passTransaction(database.pool, LAST_STAMP)
const WITH_KEY = ['--api-key', KEY['x-api-key']]

t.test('a link gives what it gave, and can be resumed but not changed', async (t) => {
  const links = JSON.parse(stored('links.json'))
  for (const { url, body } of links) t.equal((await server.get(url)).text, body, url.split('&')[0])
  const [{ url }] = links
  const resumed = url.replace('limit=3&offset=1', 'limit=2&_after=[36]&_format=ndjson')
  t.strictSame(
    (await server.lines(resumed)).map((line) => JSON.parse(line).id),
    [32, 28],
  )
  t.equal((await server.get(url.replace('eq.paid', 'eq.open'))).status, 403)
})

t.test('a URL of the dashboard stands for the same rows', async (t) => {
  for (const { url, rows } of JSON.parse(stored('pages.json'))) {
    const { code, stdout } = await cli(['export', server.origin + url, '-o', '-', ...WITH_KEY])
    t.strictSame({ code, stdout }, { code: 0, stdout: rows }, url)
  }
})

/** Lays a partial export out, with `edit` applied to one of its files. Gives a way to go on with it. */
function layOut(name, file, edit) {
  const cwd = scratchFolder()
  const path = `${cwd}/${name}.partial/${file}`
  cpSync(`${FOLDER}/${name}.partial`, `${cwd}/${name}.partial`, { recursive: true })
  const text = readFileSync(path, 'utf8').replaceAll(/http:\/\/127\.0\.0\.1:\d+/g, server.origin)
  writeFileSync(path, edit?.(text) ?? text)
  return async (path, ...flags) => {
    const run = await cli(['export', server.origin + path, '-o', name, ...flags], { cwd })
    const files = readdirSync(cwd)
    return { ...run, files, bytes: files.includes(name) && readFileSync(`${cwd}/${name}`) }
  }
}

/** Holds a snapshot as an instance of the release does, and gives its id. */
async function holdSnapshot(t, secret) {
  const holder = (await database.pool.connect()).on('error', () => {})
  t.teardown(() => holder.release(true))
  await holder.query('begin isolation level repeatable read read only')
  const id = `${(await holder.query('select pg_export_snapshot() as name')).rows[0].name}-${secret}`
  const label = `rowstream snapshot ${createHash('sha256').update(id).digest('base64url')}`
  await holder.query("select set_config('application_name', $1, true)", [label])
  return id
}

const TOTALS = '/tables/orders?select=id%2Ctotal'
const IN_SNAPSHOT = [TOTALS, '--snapshot', '--parallel', '2', ...WITH_KEY]

t.test('a partial export goes on in its snapshot', async (t) => {
  const { snapshot } = JSON.parse(stored('snapshot.csv.partial/state.json'))
  const held = await holdSnapshot(t, snapshot.split('-').at(-1))
  const { text } = await server.get(`${TOTALS}&_format=csv`, KEY)
  await database.rows('insert into orders (id) values (41)')
  const goOn = layOut('snapshot.csv', 'state.json', (state) => state.replaceAll(snapshot, held))
  const { code, stderr, bytes } = await goOn(...IN_SNAPSHOT)
  await database.rows('delete from orders where id = 41')
  t.match({ code, stderr }, { code: 0, stderr: /Going on from 10 rows/ })
  t.equal(String(bytes), text)
})

t.test('a partial export whose snapshot is gone is given up', async (t) => {
  const { code, files } = await layOut('snapshot.csv', 'state.json')(...IN_SNAPSHOT)
  t.strictSame({ code, files }, { code: 1, files: [] })
})

t.test('a partial export goes on with a renewed token, and not with other claims', async (t) => {
  const path = '/tables/orders?select=id%2Ccreated_at'
  const { text } = await server.get(`${path}&_tz=Europe/Berlin`, { ...KEY, ...NDJSON })
  for (const [org, note] of [
    [7, /Going on from 3 rows/],
    [8, /Starting over/],
  ]) {
    const flags = [
      '--token',
      await sign({ ...CLAIMS, org }),
      '-H',
      'Prefer: timezone=Europe/Berlin',
    ]
    const { code, stderr, bytes } = await layOut('claims.ndjson', 'state.json')(path, ...flags)
    t.match({ code, stderr }, { code: 0, stderr: note })
    t.equal(String(bytes), text)
  }
})

t.test('a whole file that was left by a killed export is downloaded again', async (t) => {
  const dead = start(process.execPath, ['--version'])
  await dead.ended
  const goOn = layOut('whole.parquet', 'lock', () => String(dead.child.pid))
  const { code, files, bytes } = await goOn(TOTALS, ...WITH_KEY)
  t.strictSame({ code, files }, { code: 0, files: ['whole.parquet'] })
  t.ok(bytes.equals((await server.get(`${TOTALS}&_format=parquet`, KEY)).bytes))
})

t.test('a table with both triggers stays live, is tracked again, and is untracked', async (t) => {
  const withKey = { get: (path, headers) => server.get(path, { ...KEY, ...headers }) }
  const track = async (...flags) =>
    (await cli(['track', 'notes', '--apply', '--db', database.url, ...flags])).code
  await database.rows(`
    create function undo() returns trigger language plpgsql as 'begin new._rowstream_xid := null; return new; end';
    create trigger undo before insert on notes for each row execute function undo()`)
  const { rows, position } = await poll(withKey, 'notes')
  t.strictSame(
    rows.map(({ id }) => id),
    [1, 2, 3],
  )
  await database.rows("insert into notes values (4, 'stamped again by the last trigger')")
  t.equal(await track(), 0)
  t.strictSame(
    (await poll(withKey, 'notes', position)).rows.map(({ id }) => id),
    [4],
  )
  t.equal(await track('--undo'), 0)
  t.strictSame(
    await database.column("select tgname from pg_trigger where tgrelid = 'notes'::regclass"),
    ['undo'],
  )
})
