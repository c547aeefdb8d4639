import t from 'tap'
import { createDatabase } from '../support/database.js'
import { startServer } from '../support/server.js'

const database = await createDatabase(
  'create table sales (id int, full_name text, amount numeric, day date)',
)
const server = await startServer(database, { 'allow-import': true })

/** The table's rows after importing `body` into it, or the error. */
async function imported(body, search = '', type = 'text/csv') {
  await database.rows('truncate sales')
  const { status, json } = await server.post(`/tables/sales${search}`, type, body)
  const rows = await database.oracle('select * from sales order by id')
  return status === 201 ? rows : { ...json, rows }
}

const CLEAN =
  'id,full_name,amount,day\n1,"Müller, Zoë",1234.5,2024-03-04\n2,Café; 5 €,-0.25,2024-12-31\n'
const ROWS = [
  '{"id":1,"full_name":"Müller, Zoë","amount":1234.5,"day":"2024-03-04"}',
  '{"id":2,"full_name":"Café; 5 €","amount":-0.25,"day":"2024-12-31"}',
]
const ENCODINGS = {
  'UTF-8': (text) => text,
  'a BOM': (text) => `\ufeff${text}`,
  'UTF-16': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  'UTF-16, big-endian': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  'UTF-16 without a BOM': (text) => Buffer.from(text, 'utf16le'),
  'Windows-1252': (text) => Buffer.from(text.replaceAll('€', '\x80'), 'latin1'),
  CRLF: (text) => text.replaceAll('\n', '\r\n'),
  'blank lines': (text) => `\n${text.replaceAll('\n', '\n\n')}`,
  'no final newline': (text) => text.trimEnd(),
}

t.test('a file gives the same rows in each encoding and with each kind of line end', async (t) => {
  for (const [name, save] of Object.entries(ENCODINGS)) {
    t.strictSame(await imported(save(CLEAN)), ROWS, `CSV with ${name}`)
    t.strictSame(
      await imported(save(`${ROWS.join('\n')}\n`), '', 'application/x-ndjson'),
      ROWS,
      `NDJSON with ${name}`,
    )
    t.strictSame(
      await imported(save(`[\n${ROWS.join(',\n')}\n]\n`), '', 'application/json'),
      ROWS,
      `JSON with ${name}`,
    )
  }
})

t.test('CSV gives the same rows in each dialect', async (t) => {
  for (const body of [
    'id;full_name;amount;day\n1;Müller, Zoë;1.234,5;04.03.2024\n2;"Café; 5 €";-0,25;31.12.2024',
    'id\tfull_name\tamount\tday\n1\tMüller, Zoë\t1,234.5\t3/4/2024\n2\tCafé; 5 €\t-0.25\t12/31/2024',
    CLEAN.replace('id,full_name,amount,day', ' ID ,Full Name,AMOUNT ,"Day"'),
    `Sales, by day\nExported today\n\n${CLEAN}`,
    `Sales,,,\n,,,\n${CLEAN}`,
    `Exported, today, at noon, by me\n${CLEAN}`,
    `sep=,\n${CLEAN}`,
    CLEAN.replaceAll('\n', ',,\n'),
    CLEAN.replaceAll('\n', '\r'),
  ])
    t.strictSame(await imported(body), ROWS, body.slice(0, 30))
})

t.test('what is ambiguous gets a message with the option that settles it', async (t) => {
  for (const [body, message, search, row] of [
    [
      'id,day\n1,03/04/2024',
      /Line 2.*"day".*_dates=dmy or _dates=mdy/,
      '?_dates=dmy',
      '"day":"2024-04-03"',
    ],
    [
      'id;amount\n1;1,234',
      /Line 2.*"amount".*_decimal=point or _decimal=comma/,
      '?_decimal=comma',
      '"amount":1.234',
    ],
    ['id,amount\n1,"1,234"', /_decimal=/, '?_decimal=point', '"amount":1234'],
    ['id,amount\n,', /Line 2.*_blank=/, '?_blank=null', '"id":null'],
    [
      Buffer.from('id,full_name\n1,\xcf\xf0\xe8\xe2\xe5\xf2\n', 'latin1'),
      /Line 2.*code page.*_encoding/,
      '?_encoding=windows-1251',
      '"Привет"',
    ],
    [
      Buffer.from('id,full_name\n1,Dvo\xf8\xe1k\n', 'latin1'),
      /code page.*_encoding/,
      '?_encoding=windows-1250',
      '"Dvořák"',
    ],
    [
      Buffer.from('id,full_name\n1,K\x9aln\n', 'latin1'),
      /"1,Kšln".*_encoding/,
      '?_encoding=macintosh',
      '"Köln"',
    ],
  ]) {
    const refused = await imported(body)
    t.match(
      `${refused.statusCode} ${refused.message} ${refused.hint}`,
      new RegExp(`^400 .*${message.source}`),
    )
    t.strictSame(refused.rows, [])
    t.match((await imported(body, search))[0], row)
  }
})

t.test('a file that contradicts itself is refused', async (t) => {
  for (const [body, message] of [
    ['id,day\n1,13/04/2024\n2,04/13/2024', /Line 3.*"day"/],
    ['id;amount\n1;1,5\n2;1.5', /Line 3.*"amount"/],
    ['id,day\n1,03/04/24', /full year/],
    ['id,full_name\n1,a,b', /Line 2.*3 cells/],
    ['id,full_name\n1', /Line 2.*1 cells/],
    ['id,full_name\n1,"open\n2,b', /Line 2.*never closed/],
    ['Surname\nAnn\nFull name\nCy', /Line 1.*header/],
    ['id,ID\n1,2', /twice/],
    ['id,full_name,nope\n1,a,b', /"nope"/],
    ['1,a\n2,b', /Line 1.*header/],
    [
      Buffer.concat([Buffer.from('id,full_name\n1,é\n2,'), Buffer.of(0xe9, 10)]),
      /Line 3 is not valid utf-8/,
    ],
  ])
    t.match(await imported(body), { statusCode: 400, message, rows: { length: 0 } }, String(body))
})
