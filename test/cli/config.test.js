import t from 'tap'
import { loadConfig } from '../../dist/src/server/config/config.js'
import { freePort } from '../../dist/db/embedded/start-embedded.js'
import { createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { cli, serve } from '../support/process.js'

const database = await createDatabase()
const fileOf = (content) => `${scratchFolder({ 'rowstream.json': content })}/rowstream.json`

t.test(
  'flags win over the environment, that over the file, and that over the defaults, key by key',
  async (t) => {
    const config = fileOf(
      JSON.stringify({
        port: 1,
        pool: 4,
        db: 'postgres://file/db',
        reports: 'sql',
        limits: { streams: 7, stallMs: 8 },
      }),
    )
    t.match(
      loadConfig(
        { config, port: '3' },
        {
          ROWSTREAM_PORT: '2',
          DATABASE_URL: 'postgres://env/db',
          ROWSTREAM_STALL_MS: '9',
          ROWSTREAM_SCHEMA: 'a, b',
        },
      ),
      {
        port: 3,
        pool: 4,
        db: 'postgres://env/db',
        host: '127.0.0.1',
        schemas: ['a', 'b'],
        reports: config.replace('rowstream.json', 'sql'),
        limits: { streams: 7, stallMs: 9, retryMs: 15_000 },
      },
    )
  },
)

t.test('a file is read however an editor saved it', async (t) => {
  const text = '\ufeff{\r\n  "schemas": ["größe"]\r\n}\r\n'
  for (const content of [text, Buffer.from(text, 'utf16le'), Buffer.from(text.slice(1), 'latin1')])
    t.strictSame(loadConfig({ config: fileOf(content) }, {}).schemas, ['größe'])
})

t.test('a mistake is named, with where it was written and without a secret', async (t) => {
  for (const [flags, env, message] of [
    [{ port: 'x' }, {}, /^--port must be a whole number/],
    [{}, { ROWSTREAM_POOL: '0' }, /^ROWSTREAM_POOL must/],
    [{}, { ROWSTREAM_PUBLIC: 'maybe' }, /^ROWSTREAM_PUBLIC must be true or false/],
    [{}, { DATABASE_URL: 'mysql://a:hunter2@b' }, /^DATABASE_URL must be a URL(?!.*hunter2)/],
    [{ config: fileOf('{"limits":{"stream":1}}') }, {}, /unknown setting "limits.stream"/],
    [{ config: fileOf('{"pool":"4"}') }, {}, /^"pool" in .*rowstream.json must/],
    [{ config: fileOf('{\n"port":1,\n"db":hunter2\n}\n') }, {}, /not valid JSON at line 3\.$/],
    [{ config: fileOf('{\n"cors":["a",],\n"port":1}') }, {}, /not valid JSON at line 2\.$/],
    [{ config: fileOf('{\n"db":"hunter2",\n}') }, {}, /not valid JSON at line 3\.$/],
    [{ config: fileOf('\n{"limits":\n{"streams":0}}') }, {}, /json must .* See line 3\.$/],
    [{ config: fileOf('{"cors":["*",\r\n"*",\r\n"a"]}') }, {}, /not "a"\. See line 3\.$/],
    [{ config: 'missing.json' }, {}, /missing.json cannot be read/],
    [{ host: '0.0.0.0' }, {}, /--api-key.*--public/],
    [{ cors: 'https://a.example/' }, {}, /^--cors must/],
    [{ pool: '4', 'max-cursors': '4' }, {}, /below --pool/],
  ])
    t.throws(() => loadConfig(flags, env), message)
})

t.test('a database that cannot be used gets one line, with no password in it', async (t) => {
  const wrongPassword = Object.assign(new URL(database.url), { password: 'hunter2' }).href
  for (const [url, cause] of [
    [`postgres://me:hunter2@127.0.0.1:${await freePort()}/db`, /ECONNREFUSED/],
    [wrongPassword, /password authentication failed/],
    [`${database.url}x`, /does not exist/],
  ]) {
    const { code, stderr } = await cli(['serve', '--db', url])
    t.equal(code, 1)
    t.match(stderr, /^rowstream: Cannot use the database [^\n]*\n$/)
    t.match(stderr, cause)
    t.notMatch(stderr, new URL(url).password)
  }
})

t.test('a mistake in the command line is named', async (t) => {
  t.match(await cli(['serve', '--prot', '1']), { code: 2, stderr: /--prot/ })
  t.match(await cli(['sreve']), { code: 2, stderr: /"sreve"/ })
  t.match(await cli(['import', 'http://127.0.0.1']), { code: 2, stderr: /FILE is missing/ })
  t.match(await cli(['serve', '--help']), { code: 0, stdout: /--max-streams N .*default: 1000/ })
})

t.test('a long flag does not run into its help', async (t) => {
  const { stdout } = await cli(['import', '--help'])
  t.match(stdout, /\n {2}--quoting double\|backslash\|none\|copy\n {30}how CSV cells are quoted\n/)
})

t.test(
  "with --db, nothing of the demo is loaded and the user's database is not touched",
  async (t) => {
    const hook =
      'export const load = (url, context, next) => { if (/embedded[-/]|migrations/.test(url)) throw new Error(url); return next(url, context) }'
    const cwd = scratchFolder({
      'hook.mjs': hook,
      'register.mjs':
        "import { register } from 'node:module'; register('./hook.mjs', import.meta.url)",
    })
    const server = await serve(['--db', database.url], {
      cwd,
      env: { NODE_OPTIONS: '--import ./register.mjs' },
    })
    t.strictSame(
      [(await server.get('/tables')).json, (await server.get('/reports')).json],
      [[], []],
    )
    t.match(await cli(['serve', '--db', database.url, '--port', new URL(server.origin).port]), {
      code: 1,
      stderr: /in use/,
    })
    t.equal((await server.stop()).code, 0)
  },
)
