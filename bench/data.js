import { createWriteStream, existsSync, mkdirSync, renameSync } from 'node:fs'
import { pipeline } from 'node:stream/promises'
import { asyncBufferFromFile, parquetMetadataAsync, parquetReadObjects } from 'hyparquet'
import { compressors } from 'hyparquet-compressors'
import copyStreams from 'pg-copy-streams'

export const FOLDER = 'bench/.data'
export const ROWS = {
  flights: 3_000_000,
  flights_uuid: 3_000_000,
  flights_million: 1_000_000,
  flights_tenth: 300_000,
  bookings: 1_000_000,
  wide: 1_000_000,
  widening: 23_000,
  fat: 5000,
}
/** Account `n` has the bookings `n`, `n + ACCOUNTS`, `n + 2 * ACCOUNTS` and so on. */
export const ACCOUNTS = 40_000

const TABLES = `
  create table flights (id int, date timestamp, delay int, distance int, origin text, destination text);
  create table wide as select n::int8 as id, md5(n::text)::uuid as token, (random() * 50000)::int as customer_id,
      (array['paid', 'shipped', 'pending', 'refunded'])[1 + n % 4] as status, (random() * 5000)::numeric(12, 2) as total, random() as score, n % 7 = 0 as gift,
      timestamptz '2024-01-01Z' + (n + random()) * interval '30 seconds' as created_at,
      case when n % 5 > 0 then 'Leave it at the ' || (array['door', 'café', '"Blue" gate'])[1 + n % 3] || ', ref. ' || left(md5((-n)::text), n % 24) end as note,
      jsonb_build_object('channel', (array['web', 'app', 'store'])[1 + n % 3], 'items', 1 + n % 9) as details
    from generate_series(1, ${ROWS.wide}) n;
  create table widening as select n as id, repeat('x', case when n <= 20000 then 10 else 100000 end) as body from generate_series(1, ${ROWS.widening}) n;
  create table fat as select n as id, repeat(md5(n::text), 3200) as body from generate_series(1, ${ROWS.fat}) n`

/** The tables that are made of the flights. Each gets `id` as its primary key. */
const FROM_FLIGHTS = {
  flights_million: {
    rows: `select * from flights where id <= ${ROWS.flights_million} order by id`,
  },
  flights_uuid: {
    rows: 'select gen_random_uuid() as id, date, delay, distance, origin, destination from flights',
  },
  bookings: {
    rows: `select *, 1 + (id - 1) % ${ACCOUNTS} as account from flights where id <= ${ROWS.bookings} order by id`,
    indexed: 'account',
  },
}

async function* flightLines() {
  const file = await asyncBufferFromFile('node_modules/vega-datasets/data/flights-3m.parquet')
  const metadata = await parquetMetadataAsync(file)
  let id = 0
  for (const group of metadata.row_groups) {
    const rows = await parquetReadObjects({
      file,
      metadata,
      compressors,
      rowStart: id,
      rowEnd: id + Number(group.num_rows),
    })
    yield rows
      .map(
        ({ date, delay, distance, origin, destination }) =>
          `${++id}\t${date.toISOString()}\t${delay}\t${distance}\t${origin}\t${destination}\n`,
      )
      .join('')
  }
}

/** Loads the tables that no earlier run has. */
export async function loadData(client) {
  const isMissing = async (table) =>
    (await client.query('select to_regclass($1) as found', [table])).rows[0].found === null
  if (await isMissing('flights')) await loadTables(client)
  for (const [table, definition] of Object.entries(FROM_FLIGHTS))
    if (await isMissing(table)) await deriveTable(client, table, definition)
}

async function deriveTable(client, table, { rows, indexed }) {
  const statements = [
    `create table ${table} as ${rows}`,
    `alter table ${table} add primary key (id)`,
    `grant select on ${table} to reader`,
  ]
  if (indexed) statements.push(`create index on ${table} (${indexed})`)
  await client.query(statements.join(';'))
  await client.query(`vacuum freeze analyze ${table}`)
  await client.query('checkpoint')
}

async function loadTables(client) {
  console.error('Loading the tables, once.')
  await client.query(`begin; select setseed(0.5); ${TABLES}`)
  await pipeline(flightLines, client.query(copyStreams.from('copy flights from stdin')))
  await client.query(
    `create table flights_tenth as select * from flights where id <= ${ROWS.flights_tenth}`,
  )
  for (const table of ['flights', 'flights_tenth', 'wide', 'widening', 'fat'])
    await client.query(`alter table ${table} add primary key (id)`)
  await client.query(
    'create role reader; grant select on all tables in schema public to reader; commit',
  )
  await client.query('vacuum freeze analyze')
  await client.query('checkpoint')
}

/** The path of a file with what a `COPY … TO STDOUT` gives. */
export async function copiedFile(client, name, sql) {
  const file = `${FOLDER}/${name}`
  if (!existsSync(file)) {
    mkdirSync(FOLDER, { recursive: true })
    await pipeline(client.query(copyStreams.to(sql)), createWriteStream(`${file}.new`))
    renameSync(`${file}.new`, file)
  }
  return file
}

/** With a quote and a delimiter that JSON never has, CSV is the one format of COPY that leaves JSON as it is. */
export const copyAsJson = (table) =>
  `copy (select row_to_json(t) from ${table} t) to stdout (format csv, quote e'\\x01', delimiter e'\\x02')`
