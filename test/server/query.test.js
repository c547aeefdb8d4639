import assert from 'node:assert/strict'
import { PostgrestClient } from '@supabase/postgrest-js'
import fc from 'fast-check'
import t from 'tap'
import { createDatabase } from '../support/database.js'
import { rowEvents, parseEvents, SSE } from '../support/events.js'
import { quoted } from '../support/files.js'
import { query } from '../support/http.js'
import { startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'

const VALUES = [
  '',
  'plain',
  'a,b',
  'a.b',
  '(x)',
  'say "hi"',
  'back\\slash',
  "o'clock",
  'null',
  ' pad ',
  'é😀',
  '%_',
  '{a}',
  '); drop table odd; --',
]
const NAMES = ['a.b c', 'say "x"', 'or', 'größe', '(x,y)', 'not.eq', "it's"]
const database = await createDatabase(`
  create table items (id int primary key, name text, price numeric, done bool, tags text[], doc jsonb, span int4range, body text, words tsvector, at timestamptz, day date);
  insert into items select n, (array['Oak lamp', 'oak stool', 'Steel, tray', null])[1 + n % 4], nullif(n % 9, 0) * 1.5, (array[true, false, null])[1 + n % 3],
    (array['a', 'b', 'c'])[1 + n % 3 : 2 + n % 2], jsonb_build_object('size', n % 5, 'colour', (array['red', 'blue'])[1 + n % 2], 'list', jsonb_build_array(n, 'x')), int4range(n, n + 5),
    (array['the fat cats ate', 'a thin rat', 'fat rats and cats'])[1 + n % 3], to_tsvector('english', (array['fat cat', 'thin rat'])[1 + n % 2]),
    timestamptz '2024-03-01Z' + n * interval '1 hour', date '2024-03-01' + n from generate_series(1, 60) n;
  create table odd (id serial primary key, ${NAMES.map((name) => `${quoted(name)} text`)});
  create table many as select n as id, md5(n::text) as code from generate_series(1, 50000) n;
  alter table many add primary key (id);
  create index many_code on many (code);
  create schema other; create table other.items as select 7 as id;
  create schema hidden; create table hidden.items as select 8 as id`)
for (let row = 0; row < 60; row++) {
  await database.rows(
    `insert into odd values (default, ${NAMES.map((_, index) => `$${index + 1}`)})`,
    NAMES.map((_, index) => VALUES[(row * (index + 1) + index) % (VALUES.length + 1)] ?? null),
  )
}
const { get, lines, origin } = await startServer(database, { schema: ['public', 'other'] })
const client = new PostgrestClient(`${origin}/tables`)
const items = (columns = 'id', options) => client.from('items').select(columns, options)
const expected = async (sql) => (await database.oracle(sql)).map((row) => JSON.parse(row))

t.test('each filter of postgrest-js gets what SQL gets', async (t) => {
  for (const [where, method, ...args] of [
    ["name = 'Steel, tray'", 'eq', 'name', 'Steel, tray'],
    ['price <> 3', 'neq', 'price', 3],
    ['price > 3', 'gt', 'price', 3],
    ['price >= 3', 'gte', 'price', 3],
    ['price < 3', 'lt', 'price', 3],
    ['price <= 3', 'lte', 'price', 3],
    ["name like 'Oak%'", 'like', 'name', 'Oak%'],
    ["name ilike 'oak%'", 'ilike', 'name', 'oak*'],
    ["name like 'O%p'", 'likeAllOf', 'name', ['O%', '%p']],
    ["name ~ '^(O|S)'", 'likeAnyOf', 'name', ['O%', 'S%']],
    ["name = 'oak stool'", 'ilikeAllOf', 'name', ['O%', '%L']],
    ["name ~* '^o'", 'ilikeAnyOf', 'name', ['O%', 'x']],
    ["name ~ '^o'", 'regexMatch', 'name', '^o'],
    ["name ~* '^o'", 'regexIMatch', 'name', '^o'],
    ['name is null', 'is', 'name', null],
    ['done', 'is', 'done', true],
    ['not done', 'is', 'done', false],
    ['price is distinct from 3', 'isDistinct', 'price', 3],
    ["name in ('Steel, tray', 'Oak lamp')", 'in', 'name', ['Steel, tray', 'Oak lamp']],
    ['id not in (1, 2)', 'notIn', 'id', [1, 2]],
    ["tags @> '{a,b}'", 'contains', 'tags', ['a', 'b']],
    ['doc @> \'{"size": 2}\'', 'contains', 'doc', { size: 2 }],
    ["span @> '[7,9)'", 'contains', 'span', '[7,9)'],
    ["tags <@ '{b,c}'", 'containedBy', 'tags', ['b', 'c']],
    ["tags && '{a}'", 'overlaps', 'tags', ['a']],
    ["span && '[7,9)'", 'overlaps', 'span', '[7,9)'],
    ["span >> '[7,9)'", 'rangeGt', 'span', '[7,9)'],
    ["span &> '[7,9)'", 'rangeGte', 'span', '[7,9)'],
    ["span << '[7,9)'", 'rangeLt', 'span', '[7,9)'],
    ["span &< '[7,9)'", 'rangeLte', 'span', '[7,9)'],
    ["span -|- '[7,9)'", 'rangeAdjacent', 'span', '[7,9)'],
    ["words @@ to_tsquery('fat & cat')", 'textSearch', 'words', 'fat & cat'],
    ["body ~ 'fat'", 'textSearch', 'body', 'fat cat', { type: 'plain', config: 'english' }],
    ["body ~ 'fat cats'", 'textSearch', 'body', 'fat cat', { type: 'phrase', config: 'english' }],
    ["body ~ 'thin'", 'textSearch', 'body', 'rat -cat', { type: 'websearch', config: 'english' }],
    ['done and price = 4.5', 'match', { done: true, price: 4.5 }],
    ['name is not null', 'not', 'name', 'is', null],
    ['id not in (3, 4)', 'not', 'id', 'in', '(3,4)'],
    ['id = 1 or (id > 50 and done)', 'or', 'id.eq.1,and(id.gt.50,done.is.true)'],
    ["doc->>'colour' = 'red'", 'filter', 'doc->>colour', 'eq', 'red'],
    ["doc->'size' > '2'", 'gt', 'doc->size', 2],
    ["doc->'list'->>0 = '5'", 'eq', 'doc->list->>0', 5],
    ['id > all(array[3, 50])', 'filter', 'id', 'gt(all)', '{3,50}'],
    ["at >= '2024-03-02 05:00+02'", 'gte', 'at', '2024-03-02T05:00:00+02:00'],
  ]) {
    const rows = await expected(`select id from items where ${where} order by id`)
    t.ok(rows.length > 0 && rows.length < 60, `${where} tells rows apart`)
    const { data, error } = await items()[method](...args)
    t.strictSame(error ?? data, rows, `${method}: ${where}`)
  }
  t.strictSame((await items().in('id', [])).data, [])
})

t.test('each modifier of postgrest-js gets what SQL gets', async (t) => {
  t.strictSame(
    (
      await items('key:id, price::text, doc->>colour, first:doc->list->0')
        .order('price', { ascending: false, nullsFirst: false })
        .order('name')
        .range(5, 14)
    ).data,
    await expected(
      "select id as key, price::text, doc->>'colour' as colour, doc->'list'->0 as first from items order by items.price desc nulls last, name, id offset 5 limit 10",
    ),
  )
  t.strictSame(
    (await items('*').limit(2)).data,
    await expected('select * from items order by id limit 2'),
  )
  t.strictSame((await items().eq('id', 3).single()).data, { id: 3 })
  for (const builder of [items().single(), items().eq('id', 0).single()])
    t.match(await builder, { status: 406, error: { code: 'PGRST116' } })
  t.match(await items().eq('id', 0).maybeSingle(), { data: null, error: null })
  t.equal(
    (await items('id,name').lt('id', 3).csv()).data,
    'id,name\r\n1,oak stool\r\n2,"Steel, tray"\r\n',
  )
  t.strictSame((await items('id,name').eq('id', 3).stripNulls()).data, [{ id: 3 }])
  for (const count of ['exact', 'planned', 'estimated'])
    t.match(await items('id', { count }).limit(1), { count: 60, data: [{ id: 1 }] }, count)
  t.match(await items('id', { count: 'exact', head: true }).gt('id', 45), { count: 15, data: null })
  t.equal(
    (await get('/tables/items?offset=55&limit=10', { prefer: 'count=exact' })).headers[
      'content-range'
    ],
    '55-59/60',
  )
  t.strictSame((await client.schema('other').from('items').select()).data, [{ id: 7 }])
  t.match(await client.schema('hidden').from('items').select(), {
    status: 406,
    error: { code: 'UNKNOWN_SCHEMA' },
  })
})

t.test('RPC is said not to be supported', async (t) => {
  for (const builder of [client.rpc('f'), client.rpc('f', {}, { get: true })]) {
    t.match(await builder, {
      status: 400,
      error: { code: 'NOT_SUPPORTED', message: /not supported/ },
    })
  }
})

t.test('random filter trees with awkward names and values match SQL', async (t) => {
  const spell = (text) => `"${text.replace(/["\\]/g, '\\$&')}"`
  const literal = (text) => `'${text.replaceAll("'", "''")}'`
  const value = fc.constantFrom(...VALUES)
  const test = fc.oneof(
    fc
      .tuple(
        fc.constantFrom(
          ['eq', '='],
          ['neq', '<>'],
          ['gt', '>'],
          ['lte', '<='],
          ['isdistinct', 'is distinct from'],
        ),
        value,
      )
      .map(([[word, symbol], text]) => ({
        url: `${word}.${spell(text)}`,
        bare: `${word}.${text}`,
        sql: `${symbol} ${literal(text)}`,
      })),
    fc
      .array(value, { minLength: 1, maxLength: 3 })
      .map((texts) => ({ url: `in.(${texts.map(spell)})`, sql: `in (${texts.map(literal)})` })),
    fc.constant({ url: 'is.null', sql: 'is null' }),
  )
  const not = fc.constantFrom('', 'not')
  const { leaf, group } = fc.letrec((tie) => ({
    leaf: fc
      .tuple(fc.constantFrom(...NAMES), not, test)
      .map(([name, negated, { url, bare = url, sql }]) => ({
        url: `${spell(name)}.${negated && 'not.'}${url}`,
        pair: [spell(name), `${negated && 'not.'}${bare}`],
        sql: `${negated} (${quoted(name)} ${sql})`,
      })),
    group: fc
      .tuple(
        not,
        fc.constantFrom('and', 'or'),
        fc.array(fc.oneof({ maxDepth: 3 }, tie('leaf'), tie('group')), {
          minLength: 1,
          maxLength: 3,
        }),
      )
      .map(([negated, word, members]) => {
        const pair = [`${negated && 'not.'}${word}`, `(${members.map(({ url }) => url)})`]
        return {
          url: pair.join(''),
          pair,
          sql: `${negated} (${members.map(({ sql }) => sql).join(` ${word} `)})`,
        }
      }),
  }))
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.oneof(leaf, group), { minLength: 1, maxLength: 2 }),
      async (filters) => {
        assert.deepEqual(
          await lines(`/tables/odd${query(filters.map(({ pair }) => pair))}`),
          await database.oracle(
            `select * from odd where ${filters.map(({ sql }) => sql).join(' and ')} order by id`,
          ),
        )
      },
    ),
    { seed: 3, numRuns: 300 },
  )
  t.pass()
})

t.test('random junk gets a 400 that points at the place, never a 500', async (t) => {
  const pieces = [
    'id',
    'doc',
    'tags',
    'at',
    'span',
    'name',
    'words',
    'eq.',
    'in.',
    'is.',
    'not.',
    'cs.',
    'fts',
    'match.',
    'like.',
    'gt(any).',
    'and',
    'or',
    'desc',
    'null',
    'int',
    'json',
    '->',
    '->>',
    '::',
    '1',
    '99999999999',
    ...'.,()"{}[]\\*:\'\0 é;$',
  ]
  const junk = fc.array(fc.constantFrom(...pieces), { maxLength: 7 }).map((parts) => parts.join(''))
  const name = fc.oneof(
    fc.constantFrom('select', 'order', 'or', 'not.and', 'limit', '_after'),
    fc.constantFrom(...pieces.slice(0, 7)),
    junk,
  )
  const lead = fc.constantFrom(
    '',
    '',
    'eq.',
    'in.(',
    'cs.',
    'match.',
    'like.',
    'fts.',
    'ov.',
    'sl.',
    '(id.',
    'doc->',
    'name::',
    '[',
  )
  let refused = 0
  await fc.assert(
    fc.asyncProperty(name, lead, junk, async (key, start, rest) => {
      const { status, json, complete } = await get(`/tables/items${query([[key, start + rest]])}`)
      assert.ok(complete && (status === 200 || status === 400), JSON.stringify(json))
      if (status === 400) assert.match(json.message, /^In |^limit |_after|no parameter or column/)
      refused += status === 400
    }),
    { seed: 5, numRuns: 1500 },
  )
  t.ok(refused > 1000)
  t.match((await get('/tables/items?or=(id.eq.1,id.zz.2)')).json.message, 'In or, at character 13')
  t.match((await get(`/tables/items?or=(${'or('.repeat(5000)}`)).json, {
    statusCode: 400,
    message: /nested more than 32 deep/,
  })
})

t.test('filters, select, limit, offset and _after work together', async (t) => {
  const sql =
    'select id as n, price from items where id > 5 and done is not true order by items.price desc, id'
  const all = await database.oracle(sql)
  const base = {
    select: 'n:id,price',
    id: 'gt.5',
    done: 'not.is.true',
    order: 'price.desc',
    offset: 3,
    limit: 12,
  }
  t.strictSame(await lines(`/tables/items${query(base)}`), all.slice(3, 15))
  t.strictSame(await lines(`/tables/items${query({ ...base, _after: all[4] })}`), all.slice(8, 20))
  t.strictSame(
    await lines('/tables/many?offset=2500&limit=3000&id=gt.7'),
    await database.oracle('select * from many where id > 7 order by id offset 2500 limit 3000'),
  )
})

t.test('a filter on an indexed column uses the index', async (t) => {
  const own = await startServer(database, { pool: 1 })
  const scans = async () =>
    Number(
      await database.value(
        "select idx_scan from pg_stat_user_indexes where indexrelname = 'many_code'",
      ),
    )
  t.strictSame(await own.lines('/tables/many?code=eq.c4ca4238a0b923820dcc509a6f75849b&select=id'), [
    '{"id":1}',
  ])
  // A backend reports its statistics as it ends.
  await own.app.close()
  t.ok(await waitFor(scans))
})

t.test(
  'a date that reads two ways gets a message, and an offset whose + became a space is understood',
  async (t) => {
    for (const filter of [
      'day=eq.03/04/2024',
      'at=gt.3.4.24',
      'day=in.(2024-03-04,03-04-2024)',
      'or=(day.lt.03/04/2024)',
    ]) {
      t.match(
        (await get(`/tables/items?${filter}`)).json,
        { statusCode: 400, code: 'AMBIGUOUS_DATE', hint: /YYYY-MM-DD/ },
        filter,
      )
    }
    t.strictSame(await lines('/tables/items?at=eq.2024-03-01T05:00:00+02:00&select=id'), [
      '{"id":3}',
    ])
    t.strictSame(
      await lines('/tables/items?at=eq.2024-03-01T05:00:00&select=id'),
      ['{"id":5}'],
      'without an offset it is UTC',
    )
  },
)

t.test('SSE resumes from any event without losing or repeating a row', async (t) => {
  const path = `/tables/odd${query({ order: 'größe.desc', offset: 2, limit: 50 })}`
  const all = await database.oracle('select * from odd order by größe desc, id offset 2 limit 50')
  const events = rowEvents((await get(path, SSE)).text)
  t.strictSame(
    events.map(({ data }) => data),
    all,
  )
  for (const [index, { id }] of events.entries()) {
    t.strictSame(
      parseEvents((await get(path, { ...SSE, 'last-event-id': id })).text).map(
        ({ event, data }) => event ?? data,
      ),
      [...all.slice(index + 1), 'end'],
    )
  }
  t.equal((await get(path, { ...SSE, 'last-event-id': 'end' })).status, 204)
  const [{ id }] = rowEvents((await get('/tables/items?select=name', SSE)).text)
  t.match((await get('/tables/items?select=name', { ...SSE, 'last-event-id': id })).json, {
    code: 'NOT_RESUMABLE',
  })
})
