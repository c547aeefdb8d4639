import { readFileSync } from 'node:fs'
import { gunzipSync } from 'node:zlib'
import t from 'tap'
import { scratchFolder } from '../../support/files.js'
import { request } from '../../support/http.js'
import { cli, serve } from '../../support/process.js'
import { bearerOf, SECRET } from '../../support/server.js'
import { CLAIMS, KEY, serveShop } from './release.js'

const { database, server, postJson } = await serveShop(
  `create table uploads (
    id int primary key, code text unique, note text, at timestamptz, took interval, data bytea, price numeric(4, 1));
  create publication everything for table customers`,
  ['--allow-import'],
)
const WITH_KEY = ['--api-key', KEY['x-api-key']]

/** Their keys in a file are in the stored configuration. */
const SETTINGS = {
  'jwt-require-exp': true,
  'link-secret': SECRET,
  'link-max-seconds': 90,
  'links-outlive-tokens': true,
  'max-streams-per-caller': 5,
  'max-connections-per-caller': 5,
  'max-cursors-per-caller': 2,
  'max-snapshots': 2,
  'max-snapshots-per-caller': 1,
  'snapshot-life-ms': 60_000,
  'max-record-length': 1024,
  'max-watch-bytes': 10,
}
const settings = Object.entries(SETTINGS)
const variableOf = (flag) => `ROWSTREAM_${flag.toUpperCase().replaceAll('-', '_')}`

for (const [source, args, env] of [
  ['flags', settings.map(([flag, value]) => (value === true ? `--${flag}` : `--${flag}=${value}`))],
  ['variables', [], Object.fromEntries(settings.map(([flag, value]) => [variableOf(flag), value]))],
]) {
  t.test(`serve takes the released ${source}`, async (t) => {
    const own = await serve(['--db', database.url, '--jwt-secret', SECRET, ...args], { env })
    const token = await bearerOf(CLAIMS)
    const snapshot = () => own.post('/snapshots', 'application/json', '{}', token)
    t.equal((await own.get('/tables', await bearerOf({ role: 'postgres' }))).status, 401)
    t.match((await own.get('/links', token)).json, { maxExpiresIn: 90 })
    t.equal((await own.get('/tables/orders?_watch=1', token)).json.code, 'RESULT_TOO_LARGE')
    t.ok(Date.parse((await snapshot()).json.expiresAt) <= Date.now() + 60_000)
    t.equal((await snapshot()).json.code, 'TOO_MANY_SNAPSHOTS')
    t.notMatch((await own.stop()).stderr, 'is not a setting')
  })
}

t.test('export takes the released flags and extensions', async (t) => {
  const cwd = scratchFolder()
  const exported = async (file, ...flags) => {
    const url = `${server.origin}/tables/customers?select=id`
    const { code, stderr } = await cli(['export', url, '-o', file, ...flags, ...WITH_KEY], { cwd })
    t.equal(code, 0, stderr)
    return readFileSync(`${cwd}/${file}`)
  }
  const { id } = (await postJson('/snapshots', {})).json
  await database.rows("insert into customers values (3, 'later')")
  t.equal(String(await exported('a.csv', '--snapshot-id', id)), 'id\r\n1\r\n2\r\n')
  await request(`${server.origin}/snapshots/${id}`, { method: 'DELETE', headers: KEY })
  const zipped = await exported('a.json.gz', '--any-order', '--snapshot')
  t.equal(String(gunzipSync(zipped)), '[{"id":1},{"id":2},{"id":3}]')
  t.match(String(await exported('a.xlsx')), /^PK/)
  t.match((await exported('a.arrow')).toString('hex'), /^ffffffff/)
})

t.test('import takes the released flags', async (t) => {
  for (const [file, content, flags] of [
    [
      'values.csv',
      'id,at,took,data,price\n1,2024-01-01 12:00 IST,90,AP8=,1.26\n',
      '--zones IST:+05:30 --durations min --bytes base64 --round',
    ],
    [
      'layout.txt',
      'id:code:note\nfirst:2:"b":none\ntotal:1:x:y\n',
      '--delimiter : --quoting none --index skip --footer 1 --null none',
    ],
    ['headless.tsv', '3\t86400\n', '--csv-header none --columns id,at --dates epoch-s'],
    ['dump', 'id\tcode\tnote\n4\td\ta\\tb\n', '--format copy'],
    ['ignored.csv', 'id,note\n4,ignored\n', '--ignore-duplicates'],
    ['merged.csv', 'id,code\n5,d\n', '--merge-duplicates --on-conflict code'],
  ]) {
    const args = [
      'import',
      `${server.origin}/tables/uploads`,
      file,
      ...flags.split(' '),
      ...WITH_KEY,
    ]
    const { code, stderr } = await cli(args, { cwd: scratchFolder({ [file]: content }) })
    t.equal(code, 0, `${flags} ${stderr}`)
  }
  t.strictSame(
    await database.column('select json_strip_nulls(to_json(uploads)) from uploads order by id'),
    [
      { id: 1, at: '2024-01-01T06:30:00+00:00', took: '01:30:00', data: '\\x00ff', price: 1.3 },
      { id: 2, code: '"b"' },
      { id: 3, at: '1970-01-02T00:00:00+00:00' },
      { id: 5, code: 'd', note: 'a\tb' },
    ],
  )
})

t.test('track takes the released flag', async (t) => {
  const track = ['track', 'customers', '--apply', '--db', database.url]
  t.equal((await cli(track)).code, 1)
  t.equal((await cli([...track, '--allow-published'])).code, 0)
})
