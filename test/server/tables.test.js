import { createHash } from 'node:crypto'
import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import copyStreams from 'pg-copy-streams'
import t from 'tap'
import { createDatabase } from '../support/database.js'
import { AWKWARD, fixture, quoted } from '../support/files.js'
import { query, request } from '../support/http.js'
import { startServer } from '../support/server.js'

const database = await createDatabase(`${fixture('awkward.sql')};
  create table events (id int, day date, primary key (day, id)) partition by range (day);
  create table events_old partition of events for values from (minvalue) to ('2024-01-01');
  create table events_new partition of events default;
  insert into events select n, date '2023-12-01' + n % 60 from generate_series(1, 3000) n;
  create materialized view ranks as select rank, count(*) from sparse_ranks group by rank;
  create table aliases (t int, q int, c0 int primary key, c1 text, value int, page int, oracle int, parameters int, rowstreamkey int, "select" int, "_format" int);
  insert into aliases select n, n, -n, n, n, n, n, n, n, n, n from generate_series(1, 500) n;
  create table coded (code text not null unique, note text);
  insert into coded select md5(n::text), n from generate_series(1, 500) n;
  create table relations as select oid::int8 as id, oid::regclass as rel from pg_class where relnamespace = 'pg_catalog'::regnamespace;
  alter table relations add primary key (id);
  create table no_columns ();
  insert into no_columns default values`)
const { get, lines, origin } = await startServer(database)

const digest = (data) => createHash('sha256').update(data).digest('hex')
const FRAMINGS = {
  json: (rows) => `[${rows.join(',')}]`,
  ndjson: (rows) => rows.map((row) => `${row}\n`).join(''),
  jsonl: (rows) => rows.map((row) => `${row}\n`).join(''),
  'json-seq': (rows) => rows.map((row) => `\x1e${row}\n`).join(''),
}

for (const [name, order] of Object.entries(AWKWARD)) {
  const path = `/tables/${encodeURIComponent(name)}${name === 'keyless_totals' ? '?order=n&' : '?'}`
  t.test(`${name} equals to_json, byte for byte, in each JSON format`, async (t) => {
    const rows = await database.oracle(
      `select * from ${quoted(name)} ${order && `order by ${order}`}`,
    )
    for (const [format, frame] of Object.entries(FRAMINGS))
      t.equal(digest((await get(`${path}_format=${format}`)).bytes), digest(frame(rows)), format)
  })

  t.test(`COPY FROM reads the raw CSV of ${name} back to an equal table`, async (t) => {
    const client = await database.pool.connect()
    t.teardown(() => client.release(true))
    await client.query(`create temporary table back (like ${quoted(name)})`)
    // Before 15, PostgreSQL can skip a header but not compare it.
    const { rows } = await client.query('show server_version_num')
    const header = Number(rows[0].server_version_num) < 150_000 ? 'header' : 'header match'
    await pipeline(
      Readable.from([(await get(`${path}_format=csv&_csv=raw`)).bytes]),
      client.query(copyStreams.from(`copy back from stdin (format csv, ${header})`)),
    )
    const content = async (table) =>
      (await client.query(`select md5(x::text) from ${table} x order by 1`)).rows
    t.strictSame(await content('back'), await content(quoted(name)))
  })
}

t.test(
  'the listing has tables, partitioned tables, views and materialized views, with columns and keys',
  async (t) => {
    const tables = Object.fromEntries(
      (await get('/tables')).json.map((table) => [table.name, table]),
    )
    t.match(tables, {
      events: { kind: 'partitioned table', key: ['day', 'id'] },
      keyless_totals: { kind: 'view', key: null },
      ranks: { kind: 'materialized view' },
      coded: {
        kind: 'table',
        key: ['code'],
        estimatedRows: 500,
        live: false,
        columns: [
          { name: 'code', type: 'text', nullable: false },
          { name: 'note', nullable: true },
        ],
      },
    })
    t.notOk(tables.events_old)
  },
)

t.test('each kind of relation is read, by keyset where an index serves', async (t) => {
  for (const [path, sql, paging] of [
    ['events', 'events order by day, id', 'keyset'],
    ['coded', 'coded order by code', 'keyset'],
    ['ranks?order=rank.desc', 'ranks order by rank desc', 'cursor'],
    ['close_times?order=at.desc,id.desc', 'close_times order by at desc, id desc', 'keyset'],
    ['sparse_ranks?order=team.desc,rank', 'sparse_ranks order by team desc, rank, id', 'keyset'],
    ['coded?order=note', 'coded order by note, code', 'cursor'],
    ['aliases?order=t.desc', 'aliases order by t desc', 'cursor'],
    ['aliases', 'aliases order by c0', 'keyset'],
    ['no_columns', 'no_columns', 'cursor'],
  ]) {
    t.strictSame(
      await lines(`/tables/${path}`),
      await database.oracle(`select * from ${sql}`),
      path,
    )
    t.equal((await get(`/tables/${path}`)).headers['rowstream-paging'], paging, path)
  }
})

t.test('a table created or changed after the start is served as it is now', async (t) => {
  t.equal((await get('/tables/late')).status, 404)
  for (const change of [
    'create table late (id int primary key, a int); insert into late values (1, 2)',
    "alter table late add b text default 'x'",
    'alter table late alter a type numeric using a / 4.0',
    'alter table late drop a',
  ]) {
    await database.rows(change)
    // On several connections, each with its own prepared statements.
    const answers = await Promise.all([1, 2, 3, 4, 5, 6].map(() => lines('/tables/late')))
    t.strictSame(answers, new Array(6).fill(await database.oracle('select * from late')), change)
  }
  await database.rows('drop table late')
  t.equal((await get('/tables/late')).status, 404)
})

t.test('no row is lost when a key or a NOT NULL has only just gone', async (t) => {
  await database.rows(
    'create table shifting (id int primary key, x int not null); create index on shifting (x, id); insert into shifting select n, n % 9 from generate_series(1, 3000) n; analyze shifting',
  )
  for (const change of [
    'select',
    'alter table shifting alter x drop not null; insert into shifting values (0, null)',
    'alter table shifting drop constraint shifting_pkey; update shifting set id = 1',
  ]) {
    await database.rows(change)
    t.equal(
      (await lines('/tables/shifting?order=x')).length,
      await database.value('select count(*)::int from shifting'),
      change,
    )
  }
})

t.test(
  'an order whose values cannot be named exactly is read whole, and refuses _after',
  async (t) => {
    await database.rows(`create extension hstore; create table unusual (id int primary key, a int[], j jsonb[], h hstore); create index on unusual (h, id);
    insert into unusual select n, '[0:1]={5,5}', '{"null"}', hstore('k', n::text) from generate_series(1, 300) n`)
    for (const order of 'ajh') {
      const rows = await lines(`/tables/unusual?order=${order}`)
      t.strictSame(rows, await database.oracle(`select * from unusual order by ${order}, id`))
      t.equal(
        (await get(`/tables/unusual${query({ order, _after: rows[0] })}`)).json.code,
        'NOT_RESUMABLE',
        order,
      )
    }
  },
)

t.test(
  'Rowstream-Key names the fields to resume by, in ASCII, if the output has them',
  async (t) => {
    const key = async (path) => (await get(`/tables/${path}`)).headers['rowstream-key']
    t.equal(
      await key(`${encodeURIComponent('Odd "Name"')}${query({ order: 'größe' })}`),
      '["gr\\u00f6\\u00dfe","Order","a.b c"]',
    )
    t.equal(await key('close_times?select=n:id'), '["n"]')
    t.equal(await key('close_times?select=at'), undefined)
    t.equal(await key('keyless'), undefined)
  },
)

t.test('a mistake gets a 4xx that names it', async (t) => {
  for (const [path, statusCode, code, message] of [
    ['/tables/nope', 404, 'UNKNOWN_TABLE', /"nope"/],
    ['/tables/a%00b', 404, 'UNKNOWN_TABLE', /a\\u0000b/],
    ['/tables/%ff', 400, 'BAD_QUERY', /%ff/],
    ['/tables/coded?order=nope', 400, 'UNKNOWN_COLUMN', /"nope"/],
    ['/tables/coded?select=nope', 400, 'UNKNOWN_COLUMN', /"nope"/],
    ['/tables/coded?nope=eq.1', 400, 'UNKNOWN_COLUMN', /"nope"/],
    ['/tables/coded?_nope=1', 400, 'BAD_QUERY', /"_nope"/],
    ['/tables/coded?_format=xml', 400, 'UNKNOWN_FORMAT', /"xml"/],
    ['/tables/coded?limit=-1', 400, 'BAD_QUERY', /limit/],
    ['/tables/close_times?_after=junk', 400, 'BAD_AFTER', /_after.*"junk"/],
    ['/tables/close_times?_after=[1,2]', 400, 'BAD_AFTER', /2 values/],
    ['/tables/close_times?_after={"at":1}', 400, 'BAD_AFTER', /"id"/],
    ['/tables/close_times?_after=["x"]', 400, 'BAD_AFTER', /_after.*"x"/],
    ['/tables/keyless?_after=[1]', 400, 'NOT_RESUMABLE', /no unique key/],
    ['/tables/close_times?select=at&_after=[1]', 400, 'NOT_RESUMABLE', /lacks/],
    ['/nowhere', 404, 'NOT_FOUND', /nowhere/],
  ]) {
    const { status, json, headers } = await get(path)
    t.match({ status, ...json }, { status: statusCode, statusCode, code, message }, path)
    t.notOk(headers['content-disposition'])
  }
})

t.test('HEAD gives the headers and a count, and reads no rows', async (t) => {
  await database.rows('create view trap as select 1 / (n - 1) as boom from generate_series(1, 3) n')
  const head = (path, headers) => request(origin + path, { method: 'HEAD', headers })
  t.match(await head('/tables/trap'), { status: 200, text: '' })
  t.match((await head('/tables/coded', { prefer: 'count=exact' })).headers, {
    'rowstream-key': '["code"]',
    'content-range': '0-499/500',
  })
  t.equal((await head('/tables/nope')).status, 404)
  t.match((await get('/tables/trap')).json, {
    statusCode: 500,
    code: 'DATABASE_ERROR',
    message: /^The database could not run the query.$/,
  })
})

t.test('CSV has a header, tells NULL from empty, and guards text but not numbers', async (t) => {
  const path = `/tables/${encodeURIComponent('Odd "Name"')}?_format=csv`
  t.equal(
    (await get(path)).text,
    'Order,a.b c,__proto__,größe\r\n1,\'=1+1,<b>bold</b>,-5\r\n1,\'@home,x,\r\n2,"",,7\r\n',
  )
  t.match((await get(`${path}&_csv=raw`)).text, '\r\n1,=1+1,')
  t.equal((await get('/tables/nothing_yet', { accept: 'text/csv' })).text, 'id,note\r\n')
  t.equal(
    (await get(`/tables/nothing_yet?_format=csv&select=${encodeURIComponent('"=a":id')}`)).text,
    "'=a\r\n",
  )
})

t.test('_download gives a safe file name', async (t) => {
  const disposition = async (name) =>
    (await get(`/tables/coded${query({ limit: 1, _format: 'csv', _download: name })}`)).headers[
      'content-disposition'
    ]
  t.equal(await disposition('report'), 'attachment; filename="report.csv"')
  t.equal(
    await disposition('../a"\r\nSet-Cookie: x.exe'),
    'attachment; filename="_a___Set-Cookie_ x.exe.csv"',
  )
  t.equal(
    await disposition('größe.csv'),
    `attachment; filename="gr__e.csv"; filename*=UTF-8''gr%C3%B6%C3%9Fe.csv`,
  )
})

t.test('parts, in sequence, are the table, with its filters and order', async (t) => {
  for (const [path, least] of [
    ['close_times/parts?n=4', 4],
    ['sparse_ranks/parts?n=5&order=rank.desc&id=gt.100', 3],
    ['sparse_ranks/parts?order=team.nullsfirst', 3],
    ['events/parts?n=3&select=id', 2],
    ['coded/parts?n=7', 7],
    ['relations/parts?n=3&order=rel', 3],
    ['keyless/parts?n=4', 1],
    ['nothing_yet/parts?n=4', 1],
    ['coded/parts?limit=9', 1],
    ['keyless_totals/parts?order=n', 1],
  ]) {
    const parts = (await get(`/tables/${path}`)).json
    t.ok(
      parts.length >= least && parts.length <= Number(/n=(\d)/.exec(path)?.[1] ?? 8),
      `${path} has ${parts.length}`,
    )
    const rows = []
    for (const part of parts) rows.push(...(await lines(part)))
    t.strictSame(
      rows,
      await lines(`/tables/${path.replace('/parts', '').replace(/\bn=\d/, '')}`),
      path,
    )
  }
  t.match((await get('/tables/coded/parts?n=0')).json, { statusCode: 400, message: /^n must/ })
})

t.test('a filter on a regclass takes a name, as output has it, or a number', async (t) => {
  const expected = await database.oracle("select * from relations where rel = 'pg_class'::regclass")
  for (const filter of ['eq.pg_class', 'eq.1259', 'in.(pg_class)', 'eq(any).{pg_class}'])
    t.strictSame(await lines(`/tables/relations?rel=${filter}`), expected, filter)
  t.match((await get('/tables/relations?rel=eq.nope')).json, {
    statusCode: 400,
    message: /"rel".*"nope"/,
  })
})

t.test('a materialized view that was never filled says so', async (t) => {
  await database.rows('create materialized view unfilled as select * from coded with no data')
  t.match((await get('/tables/unfilled')).json, {
    code: 'DATABASE_ERROR',
    message: /not been populated/,
    hint: /REFRESH/,
  })
})

t.test(
  'a LATIN1 database gives UTF-8, and refuses what it cannot spell as a mistake of the caller',
  async (t) => {
    const latin = await createDatabase(
      "create table größe (id int primary key, name text); insert into größe values (1, 'ÿÿÿÿÿÿÿÿÿ é')",
      undefined,
      "encoding 'LATIN1' locale 'C' template template0",
    )
    const server = await startServer(latin)
    t.strictSame(
      await server.lines(encodeURI('/tables/größe')),
      await latin.oracle('select * from größe'),
    )
    t.match((await server.get(encodeURI('/tables/表'))).json, {
      statusCode: 404,
      code: 'UNKNOWN_TABLE',
    })
    t.match((await server.get(encodeURI('/tables/größe?name=eq.表'))).json, {
      statusCode: 400,
      code: 'BAD_VALUE',
    })
  },
)

t.test('a name of any length is written whole', async (t) => {
  const [row] = await database.oracle('select code from coded order by code limit 1')
  for (const length of [...Array.from({ length: 17 }, (_, n) => n + 1), 60_000]) {
    const name = 'n'.repeat(length)
    t.ok(
      (await lines(`/tables/coded?select=${name}:note,code&limit=1`))[0].replace(
        new RegExp(`^\\{"n{${length}}":"\\d+",`),
        '{',
      ) === row,
      `${length} bytes`,
    )
  }
})
