import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import Fastify from 'fastify'
import t from 'tap'
import { createClient } from '../../dist/src/client/index.js'
import { atEnd, createDatabase, roleName } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { NDJSON, request } from '../support/http.js'
import { cli } from '../support/process.js'
import { startProxy } from '../support/proxy.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'

const reader = roleName()
const database = await createDatabase(String.raw`
  create extension citext;
  create type mood as enum ('sad', 'NULL', 'a "b"');
  create domain code as varchar(9);
  create table items as select n as id, md5(n::text)::uuid as token, n / 4.0 as amount,
      (array['a,b', 'NULL', 'q"\', ' pad ', '', '{x}', 'größe', null, 'why', 'why?_max_age=9'])[1 + n % 10] as label,
      (enum_range(null::mood))[1 + n % 3] as mood, ('C' || n)::citext as nocase, ('c' || n)::code as code,
      ('c' || n)::char(8) as padded, date '2020-01-01' + n as day
    from generate_series(1, 6000) n;
  alter table items add primary key (id);
  create role ${reader};
  grant select on items to ${reader}`)
const reports = scratchFolder({
  'from.sql': '-- param: least int\n-- key: id\nselect id, token from items where id >= $1',
})
const server = await startServer(database, { reports })

const FORM = 'application/x-www-form-urlencoded'
const TELLING = /^(rowstream-|content-(type|range|disposition)|preference-applied|vary)/
const ask = (path, body, headers, { post } = server) =>
  post(path, FORM, body, { ...NDJSON, ...headers })
const range = (length, each) => Array.from({ length }, (_, n) => each(n))
const TOKENS = range(3000, (n) =>
  createHash('md5')
    .update(String(2 * n))
    .digest('hex'),
)
const EVEN = `select=id,token&token=in.(${TOKENS})`
const even = await database.oracle(
  'select id, token from items where id % 2 = 0 and id < 6000 order by id',
)

t.test('a body is read as the query string of a GET', async (t) => {
  for (const [path, search, headers] of [
    ['/tables/items', 'select=id,label&label=eq.gr%C3%B6%C3%9Fe&order=id.desc', {}],
    ['/tables/items', 'id=lt.900&_after=[850]&_format=csv&_download=some', {}],
    ['/tables/items', 'select=id&label=eq.+pad+', { prefer: 'count=exact', range: '2-4' }],
    ['/tables/items.csv', 'select=mood,count()', {}],
    ['/tables/items/parts', 'n=3&id=gt.5', {}],
    ['/reports/from', 'least=5990&id=neq.5995', {}],
    ['/tables/items', '', { range: '0-1' }],
  ]) {
    const seen = ({ status, text, headers: all }) => ({
      status,
      text,
      told: Object.entries(all).filter(([name]) => TELLING.test(name)),
    })
    const got = seen(await server.get(`${path}?${search}`, { ...NDJSON, ...headers }))
    t.equal(got.status, 200, search)
    t.strictSame(seen(await ask(`${path}/query`, search, headers)), got, search)
  }
  const both = await ask(
    '/tables/items/query?select=id&id=gt.6',
    '\ufefflabel=eq.größe&limit=1\r\n',
  )
  t.strictSame(both.lines, ['{"id":16}'])
})

t.test('a long list selects what the same list does in SQL', async (t) => {
  t.strictSame((await ask('/tables/items/query', EVEN)).lines, even)
  const LISTS = {
    id: range(70_000, (n) => 3 * n),
    amount: range(200, (n) => `${n}.50`),
    label: ['a,b', 'NULL', 'q"\\', ' pad ', '', '{x}', ...range(200, String)],
    mood: range(200, (n) => ['NULL', 'a "b"'][n % 2]),
    nocase: range(200, (n) => `c${n}`),
    code: [...range(200, (n) => `c${n}`), 'longer than the column'],
    padded: range(200, (n) => `c${n}`),
    day: range(200, (n) => `${2000 + n}-03-04`),
  }
  for (const [column, values] of Object.entries(LISTS)) {
    const given = values.map((value) => (column === 'id' ? value : JSON.stringify(value)))
    for (const not of ['', 'not']) {
      const body = new URLSearchParams({ select: 'id', [column]: `${not && 'not.'}in.(${given})` })
      const list = values.map((value) => `'${value}'`)
      const expected = await database.oracle(
        // Without a hash, which PostgreSQL 13 lacks, each row would go through the whole list.
        `select id from items where id <= 300 and ${column} ${not} in (${list}) order by id`,
      )
      t.ok(expected.length > 0)
      const { lines } = await ask('/tables/items/query?id=lte.300', String(body))
      t.strictSame(lines, expected, `${column} ${not}`)
    }
  }
  t.match((await ask('/tables/items/query', `id=in.(${range(200, String)},x)`)).json, {
    code: 'BAD_VALUE',
    message: /filter on "id".*"x"/,
  })
})

t.test('two different queries never share a result', async (t) => {
  const ids = [1, 2, 3, 1, 2, 3]
  const padding = range(3000, (n) => -n)
  for (const more of ['', '&_max_age=60', '&_watch=60&_poll=true']) {
    const answers = await Promise.all(
      ids.map((id) => ask('/tables/items/query', `select=id&id=in.(${padding},${id})${more}`)),
    )
    t.strictSame(
      answers.map(({ json }) => (json.rows?.[0] ?? json).id),
      ids,
      more,
    )
  }
  const labelOf = async (label) =>
    (await ask('/tables/items/query', `_max_age=60&select=label&limit=1&label=eq.${label}`)).text
  t.equal(await labelOf('why'), '{"label":"why"}\n')
  t.equal(await labelOf('why?_max_age=9'), '{"label":"why?_max_age=9"}\n')

  const inValue = (search) => server.lines(`/tables/items?select=id&limit=1&${search}`)
  t.strictSame(await inValue('label=eq.why?_max_age=9&_max_age=60'), ['{"id":9}'])
  t.strictSame(await inValue('label=eq.why?_max_age=8&_max_age=60'), [])
})

t.test('a bad body is refused, with its cause', async (t) => {
  const LIMIT = 1024 * 1024
  const ofLength = (length) => 'label=eq.'.padEnd(length, 'x')
  t.equal((await ask('/tables/items/query', ofLength(LIMIT))).status, 200)
  for (const [body, headers, statusCode, message] of [
    [ofLength(LIMIT + 1), {}, 413, /more than 1048576 bytes/],
    [ofLength(8 * LIMIT), { 'transfer-encoding': 'chunked' }, 413, /more than 1048576 bytes/],
    ['id=gt.1&'.repeat(10_001), {}, 413, /more than 10000 parameters/],
    [`or=(${range(60_001, () => 'id.eq.1')})`, {}, 413, /more than 60000 values/],
    [`select=${range(30_000, () => 'id')}`, {}, 413, /characters in select/],
    ['{"id":1}', { 'content-type': 'application/json' }, 415, /x-www-form-urlencoded/],
    ['id=eq.1', { 'content-encoding': 'gzip' }, 415, /not compressed/],
    [Buffer.from('label=eq.größe', 'latin1'), {}, 400, /not UTF-8/],
    ['label=in.(a,\nb)', {}, 400, /line break/],
    ['nope=eq.1', {}, 400, /no column "nope"/],
  ]) {
    t.match((await ask('/tables/items/query', body, headers)).json, { statusCode, message })
  }
})

t.test('it needs only the right to read, and its values stay out of the log', async (t) => {
  const flags = { 'jwt-secret': SECRET, 'link-secret': `another ${SECRET}` }
  const guarded = await startServer(database, flags)
  const token = await bearerOf({ role: reader })
  const body = 'select=id&label=neq.confidential&id=in.(1)'
  t.equal((await ask('/tables/items/query', body, {}, guarded)).status, 401)
  const elsewhere = { ...token, origin: 'https://elsewhere.example' }
  const answer = await ask('/tables/items/query', body, elsewhere, guarded)
  t.strictSame(answer.lines, ['{"id":1}'])
  t.notOk(answer.headers['access-control-allow-origin'])
  t.match(await waitFor(() => guarded.logs.find(({ role }) => role === reader)), {
    method: 'POST',
    path: '/tables/items/query',
    query: 'select=id&label=neq.?&id=in.?',
  })
  t.notMatch(JSON.stringify(guarded.logs), 'confidential')

  const url = `/tables/items?select=id&id=in.(${range(2500, (n) => 1 - n)})`
  const link = (await guarded.post('/links', 'application/json', JSON.stringify({ url }), token))
    .json
  const posted = await ask(link.url.replace('?', '/query?'), 'id=eq.2', {}, guarded)
  t.equal(posted.status, 403)
  t.strictSame(await linesOf(createClient({ baseUrl: guarded.origin }).rows(link.url)), [
    '{"id":1}',
  ])
})

t.test('a page of an allowed origin can read the answer, and its key', async (t) => {
  const origin = 'https://app.example'
  const open = await startServer(database, { cors: origin })
  t.match((await ask('/tables/items/query', 'limit=1', { origin }, open)).headers, {
    'access-control-allow-origin': origin,
    'access-control-expose-headers': /Rowstream-Key/,
    'rowstream-key': '["id"]',
  })
})

async function linesOf(rows) {
  const lines = []
  for await (const row of rows) lines.push(JSON.stringify(row))
  return lines
}

/** Cuts its first connections, each after so many bytes of answers. */
function cutting(times, bytes) {
  return startProxy(server.origin, () =>
    times-- > 0 ? { pass: (_, offset) => Math.max(0, bytes - offset) } : undefined,
  )
}

t.test('the client sends a long query in the body, and resumes', async (t) => {
  for (const path of [`/tables/items?${EVEN}`, `/reports/from/?least=0&${EVEN}`]) {
    const proxy = await cutting(2, 40_000)
    const sent = []
    const mutators = [
      { mutate: ({ method, body }) => void sent.push([method, /_after=/.test(body)]) },
    ]
    const client = createClient({ baseUrl: proxy.url, mutators })
    const headers = { 'accept-encoding': 'identity' }
    t.strictSame(await linesOf(client.rows(path, { headers })), even)
    t.equal(proxy.faults, 2)
    t.strictSame(sent.at(-1), ['POST', true])
  }
  const client = createClient({ baseUrl: server.origin })
  await t.rejects(linesOf(client.rows(`/tables/nope?${EVEN}`)), { code: 'UNKNOWN_TABLE' })
  for await (const rows of client.watch(`/tables/items?${EVEN}&limit=2`)) {
    t.strictSame(await linesOf(rows), even.slice(0, 2))
    break
  }
})

t.test('the client sends a GET after all where the POST is turned away', async (t) => {
  const search = `select=id&id=in.(${range(2500, (n) => 2 - n)})`
  for (const [status, answer] of [
    [404, { code: 'NOT_FOUND', message: 'There is no route POST "/tables/items/query".' }],
    [405, '<h1>Not Allowed</h1>'],
    [302, ''],
  ]) {
    const earlier = Fastify({ http: { maxHeaderSize: 64 * 1024 }, forceCloseConnections: true })
    atEnd(() => earlier.close())
    const methods = []
    earlier.addHook('onRequest', async ({ method, url }, reply) => {
      methods.push(method)
      if (method === 'POST') return reply.code(status).header('location', '/').send(answer)
      const { headers, bytes } = await request(server.origin + url, { headers: NDJSON })
      return reply.type(headers['content-type']).send(bytes)
    })
    const client = createClient({ baseUrl: await earlier.listen({ host: '127.0.0.1', port: 0 }) })
    t.strictSame(await linesOf(client.rows(`/tables/items?${search}`)), ['{"id":1}', '{"id":2}'])
    t.strictSame(methods, ['POST', 'GET'])
  }
})

t.test('rowstream export takes a long query, also in parts and in a snapshot', async (t) => {
  const file = `${scratchFolder()}/even.ndjson`
  for (const [proxy, flags] of [
    [await cutting(1, 40_000), []],
    [{ url: server.origin }, ['--parallel', '3', '--snapshot']],
  ]) {
    server.logs.length = 0
    const { stderr } = await cli([
      'export',
      `${proxy.url}/tables/items?${EVEN}`,
      '-o',
      file,
      ...flags,
    ])
    t.match(stderr, /Exported 2,?999 rows/)
    t.strictSame(readFileSync(file, 'utf8').trimEnd().split('\n'), even)
    t.ok(server.logs.filter(({ path }) => path === '/tables/items/query').length > 1)
  }
})
