// Each record has millions of parts, and goes to a process of its own with a 256 MB heap.
import t from 'tap'
import { createDatabase } from '../support/database.js'
import { listening, serve, start } from '../support/process.js'

const database = await createDatabase(`
  create type pair as (n int, label text);
  create table huge (
    name text, list int[], texts text[], blobs bytea[], moments timestamptz[], data bytea,
    span int4range, one pair, pairs pair[], at timestamptz, took interval)`)
const env = { NODE_OPTIONS: '--max-old-space-size=256' }
const CSV = 'text/csv'
const NDJSON = 'application/x-ndjson'
const JSON_TYPE = 'application/json'
const ones = (count) => `{${'1,'.repeat(count - 1)}1}`
const LONG_TEXT = 'x'.repeat(19_200_000)
const ALL_ONES = 'list = array_fill(1, array[5000000])'

/** Name, type, body and query; then what must be true of the table, or the error's code. */
const IMPORTS = [
  ['an array in CSV', CSV, () => `list\n"${ones(5e6)}"\n`, '', { sql: ALL_ONES }],
  ['an array in COPY text', CSV, () => `list\n${ones(5e6)}\n`, '?_quoting=copy', { sql: ALL_ONES }],
  [
    'an array in a JSON string',
    JSON_TYPE,
    () => `[{"list":"${ones(5e6)}"}]`,
    '',
    { sql: ALL_ONES },
  ],
  [
    'an array of which each element is rewritten',
    CSV,
    () => `blobs\n"{${'0x01,'.repeat(2_999_999)}0x01}"\n`,
    '',
    { sql: `blobs = array_fill('\\x01'::bytea, array[3000000])` },
  ],
  [
    'an element full of escapes',
    CSV,
    () => `blobs\n"{""${'\\\\'.repeat(12e6)}""}"\n`,
    '',
    { sql: `blobs[1] = decode(repeat('5c', 6000000), 'hex')` },
  ],
  [
    'an element that needs millions of escapes',
    NDJSON,
    () => `{"texts":["${'\\"'.repeat(9e6)}"]}\n`,
    '',
    { sql: `texts[1] = repeat('"', 9000000)` },
  ],
  [
    'base64 in millions of lines',
    CSV,
    () => `data\n"${'A\n'.repeat(12e6)}"\n`,
    '?_bytes=base64',
    { sql: `data = decode(repeat('00', 9000000), 'hex')` },
  ],
  [
    'millions of short rows behind a long one',
    CSV,
    () => `name\n"${'\n'.repeat(19_200_000)}"\n${'a\n'.repeat(2_500_000)}`,
    '',
    { sql: `count(*) = 2500001 and sum(length(name)) = 21700000` },
  ],
  ...[
    [NDJSON, () => `{"name":"${LONG_TEXT}"}\n${'{"name":"a"}\n'.repeat(20_000)}`],
    [JSON_TYPE, () => `[{"name":"${LONG_TEXT}"}${',{"name":"a"}'.repeat(20_000)}]`],
  ].map(([type, make]) => [
    `several batches behind a long last scan, in ${type}`,
    type,
    make,
    '',
    { sql: 'count(*) = 20001 and sum(length(name)) = 19220000' },
  ]),
  [
    'an array that grows thirtyfold',
    CSV,
    () => `moments\n"${ones(12e6)}"\n`,
    '?_dates=epoch-s',
    { code: 'RECORD_TOO_LARGE' },
  ],
  [
    'escapes that double with each level',
    NDJSON,
    () => `{"pairs":[{"label":"ő${'\\"'.repeat(12e6)}"}]}\n`,
    '',
    { code: 'RECORD_TOO_LARGE' },
  ],
  ['a range', CSV, () => `span\n"[${'1,'.repeat(6e6)}1)"\n`, '', { code: 'BAD_RECORD' }],
  ['a composite', CSV, () => `one\n"(${','.repeat(12e6)})"\n`, '', { code: 'BAD_RECORD' }],
  ['a date', CSV, () => `at\n2024-01-01${' a'.repeat(12e6)}\n`, '', { code: 'BAD_RECORD' }],
  ['an interval', CSV, () => `took\nP${'1us'.repeat(8e6)}\n`, '', { code: 'BAD_RECORD' }],
  ['a name', NDJSON, () => `{"${'\ufdfa'.repeat(12e6)}":1}\n`, '', { code: 'UNKNOWN_COLUMN' }],
]

for (const [name, type, make, search, { sql, code }] of IMPORTS) {
  t.test(`an import survives ${name}`, async (t) => {
    await database.rows('truncate huge')
    const server = await serve(['--db', database.url, '--allow-import'], { env })
    t.teardown(() => server.stop())
    const { json } = await server.post(`/tables/huge${search}`, type, make())
    t.equal(json.code, code, json.message)
    t.equal(await database.value(`select ${sql ?? 'count(*) = 0'} from huge`), true)
  })
}

/** Name, type and body; then the length of each item's value, or the error's code. */
const UPLOADS = [
  ['JSON in a cell', CSV, () => `doc\n"[${'{},'.repeat(7e6)}{}]"\n`, 'RECORD_TOO_LARGE'],
  [
    'a cell of control characters',
    CSV,
    () => `name\n${'x'.repeat(1e6)}${'\x01'.repeat(23e6)}\n`,
    'RECORD_TOO_LARGE',
  ],
  ['a cell of long text', CSV, () => `name\nx${'😀\\'.repeat(3e6)}\n`, [9_000_001]],
  [
    'millions of escapes beside a long number',
    NDJSON,
    () => `{"name":"${'\\n'.repeat(12e6)}","id":9007199254740993}\n`,
    [12e6],
  ],
]

for (const [name, type, make, expected] of UPLOADS) {
  t.test(`a handler survives ${name}`, async (t) => {
    const app = await listening(start(process.execPath, ['test/fixtures/upload-app.js'], { env }))
    t.teardown(() => app.stop())
    const { json } = await app.post('/lengths', type, make())
    t.strictSame(json.code ?? json, expected)
  })
}
