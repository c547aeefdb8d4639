import { readFileSync } from 'node:fs'
import t from 'tap'
import { atEnd, createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { cli, listening, serve, startCli } from '../support/process.js'
import { bearerOf, SECRET, sign } from '../support/server.js'

const database = await createDatabase(`
  create schema shop;
  create table shop.items (id int primary key, day date, price numeric, note text);
  insert into shop.items values (1, '2024-01-02', 1.5, 'a');
  create table shop.uploads (like shop.items);
  create table shop.hidden (id int primary key);
  create view shop.session as select current_setting('application_name') as name`)
const reports = scratchFolder({ 'one.sql': 'select 1 as one' })

/** The flag, the key in the file, the variable, and a value. */
const SETTINGS = [
  ['--db', 'db', 'ROWSTREAM_DB', database.url],
  ['--replica', 'replicas', 'ROWSTREAM_REPLICA', [`${database.url}?application_name=replica`]],
  ['--data', 'data', 'ROWSTREAM_DATA', 'unused'],
  ['--host', 'host', 'ROWSTREAM_HOST', '127.0.0.1'],
  ['--port', 'port', 'ROWSTREAM_PORT', 0],
  ['--schema', 'schemas', 'ROWSTREAM_SCHEMA', ['shop', 'public']],
  ['--table', 'tables', 'ROWSTREAM_TABLE', ['items', 'shop.uploads', 'session']],
  ['--reports', 'reports', 'ROWSTREAM_REPORTS', reports],
  ['--pool', 'pool', 'ROWSTREAM_POOL', 7],
  ['--allow-import', 'allowImport', 'ROWSTREAM_ALLOW_IMPORT', true],
  ['--api-key', 'apiKeys', 'ROWSTREAM_API_KEY', ['first', 'second']],
  ['--jwt-secret', 'jwt.secret', 'ROWSTREAM_JWT_SECRET', SECRET],
  ['--jwks-url', 'jwt.jwksUrl', 'ROWSTREAM_JWKS_URL', 'http://127.0.0.1/never-fetched'],
  ['--jwt-issuer', 'jwt.issuer', 'ROWSTREAM_JWT_ISSUER', 'issuer'],
  ['--jwt-audience', 'jwt.audience', 'ROWSTREAM_JWT_AUDIENCE', 'audience'],
  ['--jwt-default-role', 'jwt.defaultRole', 'ROWSTREAM_JWT_DEFAULT_ROLE', 'postgres'],
  ['--public', 'public', 'ROWSTREAM_PUBLIC', true],
  ['--allowed-host', 'allowedHosts', 'ROWSTREAM_ALLOWED_HOST', ['data.example']],
  ['--cors', 'cors', 'ROWSTREAM_CORS', ['https://app.example']],
  ['--no-compress', 'compress', 'ROWSTREAM_COMPRESS', false],
  ['--log-level', 'logLevel', 'ROWSTREAM_LOG_LEVEL', 'silent'],
  ['--max-streams', 'limits.streams', 'ROWSTREAM_MAX_STREAMS', 50],
  ['--max-cursors', 'limits.cursors', 'ROWSTREAM_MAX_CURSORS', 3],
  ['--connection-wait-ms', 'limits.connectionWaitMs', 'ROWSTREAM_CONNECTION_WAIT_MS', 9000],
  ['--statement-ms', 'limits.statementMs', 'ROWSTREAM_STATEMENT_MS', 0],
  ['--stall-ms', 'limits.stallMs', 'ROWSTREAM_STALL_MS', 0],
  ['--retry-ms', 'limits.retryMs', 'ROWSTREAM_RETRY_MS', 0],
  ['--shutdown-grace-ms', 'limits.shutdownGraceMs', 'ROWSTREAM_SHUTDOWN_GRACE_MS', 0],
  ['--heartbeat-ms', 'live.heartbeatMs', 'ROWSTREAM_HEARTBEAT_MS', 1000],
  ['--live-poll-ms', 'live.pollMs', 'ROWSTREAM_LIVE_POLL_MS', 100],
]
const LISTS_WITH_SPACES = ['ROWSTREAM_API_KEY', 'ROWSTREAM_REPLICA']

function asFlags() {
  return SETTINGS.flatMap(([flag, , , value]) => {
    if (typeof value === 'boolean') return [flag]
    return [value].flat().flatMap((item) => [flag, String(item)])
  })
}

function asVariables() {
  return Object.fromEntries(
    SETTINGS.map(([, , variable, value]) => {
      const separator = LISTS_WITH_SPACES.includes(variable) ? ' ' : ','
      return [variable, [value].flat().join(separator)]
    }),
  )
}

function asFile() {
  const config = { jwt: {}, limits: {}, live: {} }
  for (const [, key, , value] of SETTINGS) {
    const [first, second] = key.split('.')
    if (second) config[first][second] = value
    else config[first] = value
  }
  return `${scratchFolder({ 'config.json': JSON.stringify(config) })}/config.json`
}

const KEY = { 'x-api-key': 'second' }
const CLAIMS = { iss: 'issuer', aud: 'audience' }

// An unknown flag or key would stop the start, and an unknown variable would be warned of.
for (const [source, args, env] of [
  ['flags', asFlags()],
  ['variables', [], asVariables()],
  ['keys', [], { ROWSTREAM_CONFIG: asFile() }],
]) {
  t.test(`serve takes all its released ${source}`, async (t) => {
    const server = await listening(startCli(['serve', ...args], { env }))
    t.teardown(() => server.stop())
    const statusWith = async (headers) => (await server.get('/tables/items', headers)).status
    t.strictSame(
      (await server.get('/tables', KEY)).json.map(({ name }) => name),
      ['items', 'session', 'uploads'],
    )
    t.strictSame(await server.lines('/tables/session', KEY), ['{"name":"replica"}'])
    t.strictSame(await server.lines('/reports/one', KEY), ['{"one":1}'])
    t.equal((await server.post('/tables/uploads', 'text/csv', 'id\n1\n', KEY)).status, 201)
    t.match(
      (await server.get('/metrics', KEY)).text,
      'rowstream_pool_connections{database="primary",state="size"} 7',
    )
    t.equal(await statusWith({}), 401)
    t.equal(await statusWith(await bearerOf(CLAIMS)), 200)
    t.equal(await statusWith(await bearerOf({ ...CLAIMS, iss: 'other' })), 401)
    t.equal(await statusWith(await bearerOf({ ...CLAIMS, aud: 'other' })), 401)
    const { headers } = await server.get('/tables/items', {
      ...KEY,
      origin: 'https://app.example',
      'accept-encoding': 'gzip',
    })
    t.equal(headers['access-control-allow-origin'], 'https://app.example')
    t.equal(headers['content-encoding'], undefined)
    t.notMatch(server.stderr, /is not a setting|"level"/)
  })
}

const server = await serve(
  ['--schema', 'shop', '--allow-import', '--api-key', 'key', '--jwt-secret', SECRET],
  { env: { DATABASE_URL: database.url, ROWSTREAM_NOPE: '1' } },
)
atEnd(() => server.stop())
const token = await sign({ role: 'postgres' })

t.test('a flag, key or variable that is none is noticed', async (t) => {
  t.match(server.stderr, 'ROWSTREAM_NOPE is not a setting')
  t.match(await cli(['serve', '--nope']), { code: 2, stderr: /--nope/ })
  t.match(await cli(['serve', '--config', `${scratchFolder({ c: '{"nope":1}' })}/c`]), {
    code: 1,
    stderr: /nope/,
  })
})

t.test('export takes its released flags and variables', async (t) => {
  const cwd = scratchFolder()
  const url = `${server.origin}/tables/items?select=id,note`
  const flags = [
    '--output',
    'out',
    '--format',
    'csv',
    '--parallel',
    '2',
    '--retries',
    '0',
    '--api-key',
    'key',
    '--header',
    'X-A: 1',
  ]
  t.equal((await cli(['export', url, ...flags], { cwd })).code, 0)
  t.equal(readFileSync(`${cwd}/out`, 'utf8'), 'id,note\r\n1,a\r\n')
  for (const [args, env] of [
    [['--token', token]],
    [['-H', 'X-API-Key: key']],
    [[], { ROWSTREAM_TOKEN: token }],
    [[], { ROWSTREAM_API_KEY: 'key' }],
  ]) {
    t.match(await cli(['export', url, '-o', '-', ...args], { env }), {
      code: 0,
      stdout: '{"id":1,"note":"a"}\n',
    })
  }
})

t.test('import takes its released flags', async (t) => {
  const cwd = scratchFolder({
    sheet: Buffer.from("id;day;price;note\n2;03/04/2024;1,500;'=\xe8\n;;;\n", 'latin1'),
    'nested.json': '{"other":[],"rows":[{"id":3}]}',
  })
  const url = `${server.origin}/tables/uploads`
  const reading = [
    '--format',
    'csv',
    '--encoding',
    'windows-1250',
    '--dates',
    'dmy',
    '--decimal',
    'comma',
    '--blank',
    'skip',
    '--csv',
    'raw',
  ]
  t.equal(
    (
      await cli(['import', url, 'sheet', ...reading, '--api-key', 'key', '--header', 'X-A: 1'], {
        cwd,
      })
    ).code,
    0,
  )
  t.equal(
    (
      await cli(
        ['import', url, 'nested.json', '--path', 'rows', '--token', token, '-H', 'X-A: 1'],
        { cwd },
      )
    ).code,
    0,
  )
  t.strictSame(await database.oracle('select * from shop.uploads where id > 1 order by id'), [
    '{"id":2,"day":"2024-04-03","price":1.500,"note":"\'=č"}',
    '{"id":3,"day":null,"price":null,"note":null}',
  ])
})

t.test('track takes its released flags', async (t) => {
  const liveStatus = async () =>
    (await server.get('/live/hidden?_poll=true', { 'x-api-key': 'key' })).status
  t.match(
    await cli(['track', 'hidden', '--schema', 'shop', '--notify'], {
      env: { DATABASE_URL: database.url },
    }),
    { code: 0, stdout: /_rowstream_xid/ },
  )
  t.equal(await liveStatus(), 409)
  t.equal(
    (
      await cli([
        'track',
        'hidden',
        '--db',
        database.url,
        '--schema',
        'shop',
        '--no-notify',
        '--apply',
      ])
    ).code,
    0,
  )
  t.equal(await liveStatus(), 200)
  t.equal((await cli(['track', 'hidden', '--config', asFile(), '--undo', '--apply'])).code, 0)
  t.equal(await liveStatus(), 409)
})
