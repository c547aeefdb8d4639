import t from 'tap'
import { createDatabase } from '../support/database.js'
import { seeded } from '../support/seeded.js'
import { startServer } from '../support/server.js'

const database = await createDatabase(
  'create table typed (id int, name text, qty int, price numeric, ok bool, day date, at timestamptz)',
)
const server = await startServer(database, { 'allow-import': true })
const { below, pick } = seeded(Number(process.env.SEED ?? 16))
const ROUNDS = Number(process.env.ROUNDS ?? 4)

const COLUMNS = ['id', 'name', 'qty', 'price', 'ok', 'day', 'at']
const WORDS = [
  'Ann',
  'Zoë Müller',
  'você',
  'a,b',
  'a;b',
  'a|b',
  'a\tb',
  'two\nlines',
  '"Heroes',
  '12"',
  'say "hi"',
  'a\\b',
  ' padded ',
  '007',
  '-1',
]
const DAY_MS = 86_400_000

function randomRows() {
  const orNull = (value) => (below(6) === 0 ? null : value)
  const moment = () => new Date(Date.UTC(2020, 0, 1) + below(2000) * DAY_MS + below(86_400) * 1000)
  return Array.from({ length: 1 + below(8) }, (_, index) => ({
    id: index + 1,
    name: orNull(pick(WORDS)),
    qty: orNull(pick([below(100), -below(5000) - 1, below(3e6), 100_000])),
    price: orNull((below(4e6) - 1e6) / pick([1, 100, 1000])),
    ok: orNull(pick([true, false])),
    day: orNull(moment().toISOString().slice(0, 10)),
    at: orNull(moment().toISOString()),
  }))
}

const quoted = (text) => `"${text.replaceAll('"', '""')}"`
const clock = (at) => at.slice(0, 19).replace('T', ' ')
const escaped = (text) =>
  text.replaceAll('\\', '\\\\').replaceAll('\t', '\\t').replaceAll('\n', '\\n')

/** `spell` has a function for each column that is not written as JavaScript would. */
function delimited(
  rows,
  { delimiter = ',', end = '\n', missing = '', spell = {}, quote, head, index },
) {
  const ifNeeded = (text) => (text.includes(delimiter) || /["\n]/.test(text) ? quoted(text) : text)
  const cell = (column, value) => {
    if (value === null) return missing
    return (quote ?? ifNeeded)((spell[column] ?? String)(value), column)
  }
  const lines = rows.map((row, nth) => [
    ...(index ? [index(nth)] : []),
    ...COLUMNS.map((column) => cell(column, row[column])),
  ])
  return [head ?? COLUMNS, ...lines]
    .filter((cells) => cells.length > 0)
    .map((cells) => cells.join(delimiter) + end)
    .join('')
}

function pandas(rows, options) {
  const qty = rows.some((row) => row.qty === null) ? (n) => n.toFixed(1) : String
  const spell = { qty, ok: (ok) => (ok ? 'True' : 'False'), at: (at) => `${clock(at)}+00:00` }
  return delimited(rows, { head: ['', ...COLUMNS], index: String, spell, ...options })
}

function r(rows, { quoteText = quoted, mark = '.', ...options }) {
  const number = (n) => (n === 100_000 ? '1e+05' : String(n).replace('.', mark))
  return delimited(rows, {
    head: ['', ...COLUMNS].map(quoted),
    index: (nth) => `"${nth + 1}"`,
    missing: 'NA',
    quote: (text, column) => (column === 'name' ? quoteText(text) : text),
    spell: { qty: number, price: number, ok: (ok) => String(ok).toUpperCase(), at: clock },
    ...options,
  })
}

function spreadsheet(rows, locale, options) {
  const number = (n) => n.toLocaleString(locale)
  const day = (text) => new Date(text).toLocaleDateString(locale, { timeZone: 'UTC' })
  const at = (text) => `${day(text)} ${text.slice(11, 19)}`
  const spell = { qty: number, price: number, day, at, ok: (ok) => String(ok).toUpperCase() }
  return delimited(rows, { end: '\r\n', spell, ...options })
}

const PSQL = { ok: (ok) => (ok ? 't' : 'f'), at: (at) => `${clock(at)}+00` }
const inEpochMs = (row) => ({
  ...row,
  day: row.day && Date.parse(row.day),
  at: row.at && Date.parse(row.at),
})
const JSON_TYPE = 'application/json'
const NDJSON = 'application/x-ndjson'

/** How each writes rows, the options that say all about it, and its type if that is not CSV. */
const DIALECTS = {
  'pandas to_csv': [(rows) => pandas(rows), ''],
  'pandas to_csv with tabs': [
    (rows) => pandas(rows, { delimiter: '\t' }),
    '_quoting=double&_decimal=point',
  ],
  'pandas to_json': [(rows) => JSON.stringify(rows.map(inEpochMs)), '_dates=epoch-ms', JSON_TYPE],
  'R write.csv': [(rows) => r(rows, {}), '_null=NA'],
  'R write.csv2': [(rows) => r(rows, { delimiter: ';', mark: ',' }), '_null=NA&_decimal=comma'],
  'R write.table': [
    (rows) =>
      r(rows, {
        delimiter: '\t',
        head: COLUMNS.map(quoted),
        quoteText: (text) => `"${text.replaceAll('"', '\\"')}"`,
      }),
    '_quoting=backslash&_null=NA&_decimal=point',
  ],
  'psql --csv': [(rows) => delimited(rows, { spell: PSQL }), ''],
  'psql \\copy': [
    (rows) =>
      delimited(rows, {
        delimiter: '\t',
        missing: '\\N',
        quote: escaped,
        spell: PSQL,
        head: pick([COLUMNS, []]),
      }),
    '_quoting=copy&_decimal=point',
  ],
  'jq .[]': [(rows) => rows.map((row) => `${JSON.stringify(row, null, 2)}\n`).join(''), '', NDJSON],
  'jq -c .[]': [(rows) => rows.map((row) => `${JSON.stringify(row)}\n`).join(''), '', JSON_TYPE],
  'jq @csv': [
    (rows) =>
      delimited(rows, {
        head: COLUMNS.map(quoted),
        quote: (text, column) => (['name', 'day', 'at'].includes(column) ? quoted(text) : text),
      }),
    '',
  ],
  'jq @tsv': [
    (rows) => delimited(rows, { delimiter: '\t', quote: escaped }),
    '_quoting=copy&_null=&_decimal=point',
  ],
  'an American spreadsheet': [
    (rows) => `\ufeff${spreadsheet(rows, 'en-US')}`,
    '_dates=mdy&_decimal=point',
  ],
  'a German spreadsheet': [
    (rows) =>
      Buffer.from(`Umsatz;;;;;;\r\n${spreadsheet(rows, 'de-DE', { delimiter: ';' })}`, 'latin1'),
    '_dates=dmy&_decimal=comma',
  ],
  'a British spreadsheet as Unicode text': [
    (rows) => Buffer.from(`\ufeff${spreadsheet(rows, 'en-GB', { delimiter: '\t' })}`, 'utf16le'),
    '_dates=dmy&_decimal=point&_quoting=double',
  ],
}

async function takeRows() {
  const rows = await database.column('delete from typed x returning to_json(x)')
  return rows.map((row) => ({ ...row, at: row.at && new Date(row.at).toISOString() }))
}

t.test('rows in each dialect come back, or are refused and come back with options', async (t) => {
  let files = 0
  let unaided = 0
  for (const [dialect, [write, options, type = 'text/csv']] of Object.entries(DIALECTS)) {
    for (let round = 0; round < ROUNDS; round++) {
      const rows = randomRows()
      const body = write(rows)
      let answer = await server.post('/tables/typed', type, body)
      files++
      if (answer.status === 201) unaided++
      if (answer.status === 400) answer = await server.post(`/tables/typed?${options}`, type, body)
      t.strictSame(
        await takeRows(),
        rows,
        `${dialect}: ${answer.text} ${JSON.stringify(String(body))}`,
      )
    }
  }
  t.ok(unaided > files / 2, `${unaided} of ${files} files needed no option`)
})
