import { readFileSync } from 'node:fs'
import { RecordBatchReader } from 'apache-arrow'
import t from 'tap'
import {
  askDuckDb,
  expected,
  firstDifference,
  randomTable,
  READERS,
  readFile,
} from '../support/data-files.js'
import { createDatabase } from '../support/database.js'
import { startServer } from '../support/server.js'

const FORMATS = Object.keys(READERS)
const SUBTYPES = { parquet: 'parquet', arrow: 'arrow.stream', feather: 'arrow.file' }
const random = randomTable('random_values', 3000, 0.15)
const db = await createDatabase(`
  ${readFileSync(new URL('../fixtures/awkward.sql', import.meta.url), 'utf8').replace('23000', '20030')}
  ${random.sql};
  create view only_nulls as select r.* from generate_series(1, 20) left join random_values r on false;
  create table edges (id int primary key, ratio float8, cost numeric(5, 2), day date, wall timestamp,
    clock time, grid int[], huge numeric(39, 1));
  insert into edges (id, ratio, day, wall, huge) values
    (1, '-0', '4713-01-01 BC', '4713-01-01 BC', 1.5), (2, 'NaN', '5874897-12-31', '294246-12-31', null),
    (3, 0, '1969-12-31', '1969-12-31 23:59:59.999999', null), (4, 5e-324, null, null, null);
  insert into edges (id, cost, day, wall, clock, grid) values
    (11, 'NaN', 'infinity', '-infinity', '24:00', '{{1,2},{3,4}}'),
    (12, null, '-infinity', '294276-01-01', null, '[0:1]={1,2}');
  create table late_fault as
    select n as id, md5(n::text) as body, case when n = 260000 then date 'infinity' end as day
    from generate_series(1, 260000) n;
  alter table late_fault add primary key (id);
  create table parts (id int primary key, owner int references close_times, weight float8 not null unique);
  insert into parts select n, 1, 1.0 / n from generate_series(1, 300) n`)
const server = await startServer(db)

const AWKWARD = [
  ['close_times', { id: 'int4', at: 'timestamptz' }, 'id'],
  ['sparse_ranks', { id: 'int4', rank: 'int4', team: 'text' }, 'id'],
  ['keyless', { word: 'text', n: 'int4' }, 'n'],
  ['keyless_totals', { n: 'int4', count: 'int8' }, 'n'],
  ['widening', { id: 'int4', body: 'text' }, 'id'],
  ['nothing_yet', { id: 'int4', note: 'text' }, 'id'],
  ['only_nulls', random.columns, 'id'],
  ['random_values', random.columns, 'id'],
  // A key that comes in binary, over several pages.
  ['parts', { id: 'int4', owner: 'int4', weight: 'float8' }, 'weight'],
]

for (const format of FORMATS) {
  const read = (path) => readFile(server, `/tables/${path}`, format)

  t.test(`${format}: awkward tables and random values equal PostgreSQL's`, async (t) => {
    for (const [table, columns, order] of AWKWARD) {
      const { names, rows } = await read(`${table}?order=${order}`)
      const wanted = await expected(db, columns, `${table} order by ${table}.${order}`)
      t.strictSame(names, Object.keys(columns))
      t.strictSame(firstDifference(rows, wanted), undefined, table)
    }
  })

  t.test(`${format}: what has no type of its own is exact text`, async (t) => {
    const columns = {
      id: 'int8',
      amount: 'text',
      ratio: 'float8',
      cost: 'decimal',
      day: 'text',
      wall_clock: 'timestamp',
      instant: 'text',
      span: 'text',
      body: 'text',
      doc: 'text',
      bin: 'bytea',
      tags: 'text[]',
      feel: 'text',
      size: 'composite',
    }
    const select = Object.keys(columns)
      .join()
      .replace(/day|instant/g, '$&::text')
    const { rows } = await read(`exact_values?select=${select}`)
    t.strictSame(rows, await expected(db, columns, 'exact_values order by exact_values.id'))

    const embedded = await read('parts?select=id,close_times(id)&limit=1')
    t.strictSame(JSON.parse(embedded.rows[0][1]), { id: 1 })
    const odd = await read(encodeURIComponent('Odd "Name"'))
    t.strictSame(odd.names, ['Order', 'a.b c', '__proto__', 'größe'])
    t.strictSame(odd.rows[0], ['1', '=1+1', '<b>bold</b>', '-5'])
  })

  t.test(`${format}: the ends of each range are kept, in any time zone`, async (t) => {
    const columns = { ratio: 'float8', day: 'date', wall: 'timestamp', huge: 'text' }
    const { rows } = await read(`edges?id=lt.10&select=${Object.keys(columns)}`)
    t.strictSame(rows, await expected(db, columns, 'edges where id < 10 order by id'))
    const zoned = await read('close_times?limit=3&_tz=Asia/Tokyo')
    t.strictSame(zoned.rows, (await read('close_times?limit=3')).rows)
  })

  t.test(`${format}: a value that does not fit is named, and its cast works`, async (t) => {
    const unfit = { 11: ['cost', 'day', 'wall', 'clock', 'grid'], 12: ['day', 'wall', 'grid'] }
    for (const [id, fields] of Object.entries(unfit)) {
      for (const field of fields) {
        const path = `/tables/edges?id=eq.${id}&select=${field}&_format=${format}`
        const { status, text } = await server.get(path)
        t.equal(status, 500)
        t.match(text, new RegExp(`The field .*${field}.* select=${field}::text`))
        const { rows } = await read(`edges?id=eq.${id}&select=${field}::text`)
        t.strictSame(rows, await expected(db, { [field]: 'text' }, `edges where id = ${id}`))
      }
    }
  })

  t.test(`${format}: a file that fails late does not open, and ends with why`, async (t) => {
    const { status, complete, bytes } = await server.get(`/tables/late_fault?_format=${format}`)
    t.strictSame([status, complete], [200, false])
    t.match(bytes.subarray(-400).toString(), /select=day::text.*\n!rowstream-error code=BAD_ITEM/)
    await t.rejects(READERS[format](bytes))
  })

  t.test(`${format}: HEAD gives the media type`, async (t) => {
    const url = `${server.origin}/tables/random_values?_format=${format}`
    const { status, headers } = await fetch(url, { method: 'HEAD' })
    t.equal(status, 200)
    t.equal(headers.get('content-type'), `application/vnd.apache.${SUBTYPES[format]}`)
  })
}

t.test('columns have real types, also when there are no rows', async (t) => {
  const types = {
    flag: ['BOOLEAN', 'Bool'],
    small: ['SMALLINT', 'Int16'],
    medium: ['INTEGER', 'Int32'],
    large: ['BIGINT', 'Int64'],
    single: ['FLOAT', 'Float32'],
    double: ['DOUBLE', 'Float64'],
    price: ['DECIMAL(12,2)', 'Decimal[12e+2]'],
    long: ['DECIMAL(38,9)', 'Decimal[38e+9]'],
    free: ['VARCHAR', 'Utf8'],
    day: ['DATE', 'Date32<DAY>'],
    clock: ['TIME', 'Time64<MICROSECOND>'],
    wall: ['TIMESTAMP', 'Timestamp<MICROSECOND>'],
    instant: ['TIMESTAMP WITH TIME ZONE', 'Timestamp<MICROSECOND, UTC>'],
    token: ['UUID', 'FixedSizeBinary[16]'],
    bytes: ['BLOB', 'Binary'],
    price_list: ['DECIMAL(12,2)[]', 'List<Decimal[12e+2]>'],
  }
  for (const format of FORMATS) {
    const path = `/tables/random_values?id=lt.0&select=${Object.keys(types)}`
    const wanted = Object.values(types).map((pair) => pair[format === 'parquet' ? 0 : 1])
    t.strictSame((await readFile(server, path, format)).types, wanted)
  }
})

t.test("a filter that goes by Parquet's statistics finds every row", async (t) => {
  const { bytes } = await readFile(server, '/tables/random_values', 'parquet')
  for (const column of ['small', 'medium', 'large', 'price', 'day', 'wall', 'clock']) {
    const ends = await db.rows(
      `select min(${column})::text, max(${column})::text from random_values`,
    )
    for (const end of Object.values(ends[0]).filter((text) => !text.endsWith('BC'))) {
      const where = `where ${column} = '${end}'`
      const [[found]] = (await askDuckDb(bytes, `select count(*) from FILE ${where}`)).getRows()
      t.equal(String(found), await db.value(`select count(*) from random_values ${where}`), where)
    }
  }
})

t.test('the batches of Arrow before a failure are right', async (t) => {
  const { bytes } = await server.get('/tables/late_fault?select=day,id&_format=arrow')
  const ids = []
  t.throws(() => {
    for (const batch of RecordBatchReader.from(bytes)) {
      for (const id of batch.getChild('id').toArray()) ids.push(id)
    }
  })
  t.ok(ids.length > 100_000)
  t.ok(ids.every((id, index) => id === index + 1))
})

t.test('.arrows is another name for the stream', async (t) => {
  const { bytes } = await server.get('/tables/parts.arrow')
  for (const path of ['parts.arrows?', 'parts?_format=arrows&']) {
    const response = await server.get(`/tables/${path}_download=parts.arrows`)
    t.ok(response.bytes.equals(bytes))
    t.equal(response.headers['content-disposition'], 'attachment; filename="parts.arrows"')
  }
})
