import { readdirSync, readFileSync } from 'node:fs'
import { gzipSync } from 'node:zlib'
import t from 'tap'
import { CsvRecords } from '../../dist/src/upload/csv-records.js'
import { JsonRecords } from '../../dist/src/upload/json-records.js'
import { readingOptions } from '../../dist/src/upload/reading-options.js'
import { readerOfType } from '../../dist/src/formats/readers.js'
import { FramingError } from '../../dist/src/formats/reader.js'
import { RowstreamError } from '../../dist/core/errors.js'
import { createDatabase } from '../support/database.js'
import { seeded } from '../support/seeded.js'
import { startServer } from '../support/server.js'

const SEED = 16
const ROUNDS = Number(process.env.ROUNDS ?? 4000)
const FOLDER = 'test/fixtures/import'
const FIELDS = ['id', 'name', 'qty', 'v'].map((name) => ({
  name,
  nullable: true,
  wordless: name === 'id',
}))
const samples = (ending) =>
  readdirSync(FOLDER)
    .filter((name) => ending.test(name))
    .map((name) => readFileSync(`${FOLDER}/${name}`, 'latin1'))
const CSV = {
  types: ['text/csv'],
  samples: [
    ...samples(/sv$/),
    'id,name,qty,v\r\n1,"a ""b""\n",2,\r\n,,,\r\n',
    '"id" "name"\n"1" 1 NA\n',
  ],
  searches: [
    '',
    '',
    '',
    '_quoting=copy',
    '_quoting=none',
    '_quoting=backslash',
    '_header=none',
    '_footer=1',
    '_index=skip',
    'columns=name',
    '_null=NA',
    '_delimiter=space',
    '_blank=skip',
    '_csv=raw',
  ],
}
const JSON_KINDS = {
  types: ['application/json', 'application/x-ndjson', 'application/json-seq'],
  samples: [
    ...samples(/json$/),
    '{"id":1,"name":"a\\"}"}\n{"v":[{}]}\n',
    '{"v":[{"id":1}],"id":2}',
    '\x1e{"id":1}\n',
  ],
  searches: ['', '', '', 'columns=id', '_path=v'],
}
const INSERTS = [
  ...',;\t|"\'\\\n\r {}[]:!\0\x1a\x1e\xe9\xff',
  '\r\n',
  '""',
  '\\N',
  '\\.',
  'NA',
  'id',
  'id,name\n',
  '(1 row)\n',
  'sep=;\n',
  '\xef\xbb\xbf',
  '__proto__',
]

/** A sample with a few things put in, taken out or said twice. */
function damaged({ below, pick }) {
  const kind = pick([CSV, JSON_KINDS])
  let text = pick(kind.samples)
  for (let edits = below(5); edits > 0; edits--) {
    const at = below(text.length + 1)
    const middle = pick([pick(INSERTS), pick(INSERTS), '', text.slice(below(at), at)])
    text = text.slice(0, at) + middle + text.slice(at + pick([0, 0, 1, 4]))
  }
  return { type: pick(kind.types), search: pick(kind.searches), text }
}

/** The records and notes, or that the text was refused. Any other error is thrown. */
function cut({ type, search }, pieces) {
  const notes = new Set()
  const request = { url: `/?${search}`, headers: {} }
  const options = {
    ...readingOptions(request, FIELDS, true),
    maxLength: 1000,
    note: (text) => notes.add(text),
  }
  const reader =
    type === 'text/csv'
      ? new CsvRecords(options, () => false)
      : new JsonRecords(readerOfType(type), options)
  try {
    const batches = [...pieces, ''].flatMap((piece, nth) => [
      ...reader.push(piece, nth === pieces.length),
    ])
    const records = batches.flatMap(
      (batch) => batch.rows ?? batch.texts.map((text) => JSON.parse(text)),
    )
    return JSON.stringify([records, [...notes]])
  } catch (error) {
    const isOfRecord = error instanceof SyntaxError && type !== 'text/csv'
    if (error instanceof RowstreamError || error instanceof FramingError || isOfRecord)
      return 'refused'
    throw error
  }
}

t.test('a damaged file is read alike in whatever pieces it arrives', async (t) => {
  const random = seeded(SEED)
  const differing = []
  for (let round = 0; round < ROUNDS; round++) {
    const upload = damaged(random)
    const [whole, inPieces] = [[upload.text], [...upload.text]].map((pieces) => cut(upload, pieces))
    if (whole !== inPieces) differing.push(JSON.stringify({ ...upload, whole, inPieces }))
  }
  t.strictSame(differing.slice(0, 5), [])
})

t.test('a damaged file is imported or refused, and never fails the server', async (t) => {
  const database = await createDatabase('create table fuzzed (id int, name text, qty int, v jsonb)')
  const server = await startServer(database, { 'allow-import': true })
  const random = seeded(SEED)
  let inserted = 0
  for (let round = 0; round < 80; round++) {
    const upload = damaged(random)
    const bytes = Buffer.from(upload.text, 'latin1')
    const body = round % 8 === 0 ? gzipSync(bytes) : bytes
    const { status, json } = await server.post(`/tables/fuzzed?${upload.search}`, upload.type, body)
    if (status >= 500) t.fail(JSON.stringify({ ...upload, json }))
    inserted += json.inserted ?? 0
  }
  t.ok(inserted > 0)
  t.equal(await database.value('select count(*)::int from fuzzed'), inserted)
})
