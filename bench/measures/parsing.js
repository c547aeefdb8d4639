import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { Readable } from 'node:stream'
import { parse as parseCsv } from 'csv-parse/sync'
import ndjson from 'ndjson'
import { createClient } from '../../dist/src/client/index.js'
import { CsvSplitter } from '../../dist/src/formats/csv/splitter.js'
import { copiedFile, copyAsJson, ROWS } from '../data.js'
import { figure } from '../figures.js'
import { paired, slow, timed } from '../paired.js'

const PIECE_BYTES = 64 * 1024
/** Rounds big numbers, as the `ndjson` package does. By default they stay exact. */
const ROUNDING = { numbers: 'double' }

const counting = (read) => () =>
  timed(async () => {
    if ((await read()) !== ROWS.flights_tenth) throw new Error('Rows went missing.')
  })

/** The parsers, on bytes that are in memory already. */
export async function* parsing({ client, rounds }) {
  const bytes = readFileSync(await copiedFile(client, 'tenth.ndjson', copyAsJson('flights_tenth')))
  const pieces = Array.from({ length: Math.ceil(bytes.length / PIECE_BYTES) }, (_, n) =>
    bytes.subarray(n * PIECE_BYTES, (n + 1) * PIECE_BYTES),
  )
  const fetch = async () =>
    new Response(ReadableStream.from(pieces), {
      headers: { 'content-type': 'application/x-ndjson' },
    })
  const csv = readFileSync(
    await copiedFile(client, 'tenth.csv', 'copy flights_tenth to stdout (format csv)'),
    'utf8',
  )
  const sum = async (items, size) => {
    let count = 0
    for await (const item of items) count += size(item)
    return count
  }
  const { rows, batches } = createClient({ baseUrl: 'http://127.0.0.1', fetch })
  const json = await paired(3 * rounds, {
    rows: counting(() => sum(rows('/'), () => 1)),
    loop: counting(() => sum(Readable.from(pieces).pipe(ndjson.parse()), () => 1)),
    roundedRows: counting(() => sum(rows('/', ROUNDING), () => 1)),
    roundedBatches: counting(() => sum(batches('/', ROUNDING), ({ length }) => length)),
    batches: counting(() => sum(batches('/'), ({ length }) => length)),
    events: counting(async () => {
      let count = 0
      await once(
        Readable.from(pieces)
          .pipe(ndjson.parse())
          .on('data', () => count++),
        'end',
      )
      return count
    }),
  })
  const speed = (label, own, peer) => figure(label, json.ratio(peer, own), '×', { least: 1.5 })
  yield speed("The client's `rows()`: speed against the `ndjson` package", 'rows', 'loop')
  yield speed("Its `batches()`: speed against that package's `data` events", 'batches', 'events')
  yield speed("`rows()` with `numbers: 'double'`", 'roundedRows', 'loop')
  yield speed("`batches()` with `numbers: 'double'`", 'roundedBatches', 'events')

  const { ratio } = await paired(1, {
    own: counting(() => new CsvSplitter(',').push(csv, true).rows.length),
    peer: slow(
      counting(
        () =>
          parseCsv(csv, { cast: (cell, { quoting }) => (cell === '' && !quoting ? null : cell) })
            .length,
      ),
    ),
  })
  yield figure(
    'Splitting CSV with NULL told from the empty string: speed against csv-parse',
    ratio('peer', 'own'),
    '×',
  )
}
