// Counts the rows of an answer, with none of Rowstream's code.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtemp, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { pipeline } from 'node:stream'
import zlib from 'node:zlib'
import { RecordBatchReader } from 'apache-arrow'
import { asyncBufferFromFile, parquetRead } from 'hyparquet'
import { compressors } from 'hyparquet-compressors'

const COPY_HEADER_BYTES = 19
const END_OF_COPY = -1
const ZLIB_OPTIONS = { chunkSize: 2 ** 20 }

/** What a program prints. It throws at the end if the program failed. */
async function* outputOf(program, args, input = []) {
  const child = spawn(program, args, { stdio: ['pipe', 'pipe', 'inherit'] })
  await once(child, 'spawn')
  const closed = once(child, 'close')
  pipeline(input, child.stdin, () => {})
  yield* child.stdout
  const [code] = await closed
  if (code !== 0) throw new Error(`${program} could not read the answer.`)
}

/** An error of `pipeline` reaches whoever reads its last stream. */
const DECODERS = {
  identity: (pieces) => pieces,
  gzip: (pieces) => pipeline(pieces, zlib.createGunzip(ZLIB_OPTIONS), () => {}),
  br: (pieces) => pipeline(pieces, zlib.createBrotliDecompress(ZLIB_OPTIONS), () => {}),
  zstd: (pieces) => outputOf('zstd', ['--decompress', '--stdout'], pieces),
}

async function occurrences(pieces, text) {
  const wanted = Buffer.from(text)
  let count = 0
  let rest = Buffer.alloc(0)
  for await (const piece of pieces) {
    const bytes = Buffer.concat([rest, piece])
    for (let at = bytes.indexOf(wanted); at >= 0; at = bytes.indexOf(wanted, at + 1)) count++
    rest = bytes.subarray(Math.max(0, bytes.length - wanted.length + 1))
  }
  return count
}

/** Where the row of a binary COPY that starts at `start` ends, if `bytes` has all of it. */
function endOfRow(bytes, start) {
  if (start + 2 > bytes.length) return undefined
  const cells = bytes.readInt16BE(start)
  if (cells === END_OF_COPY) return undefined
  let at = start + 2
  for (let cell = 0; cell < cells; cell++) {
    if (at + 4 > bytes.length) return undefined
    // A NULL has the length -1.
    at += 4 + Math.max(0, bytes.readInt32BE(at))
  }
  return at <= bytes.length ? at : undefined
}

async function rowsOfBinaryCopy(pieces) {
  let count = 0
  let at = COPY_HEADER_BYTES
  let bytes = Buffer.alloc(0)
  for await (const piece of pieces) {
    bytes = Buffer.concat([bytes, piece])
    for (let end = endOfRow(bytes, at); end !== undefined; end = endOfRow(bytes, at)) {
      count++
      at = end
    }
    bytes = bytes.subarray(at)
    at = 0
  }
  if (bytes.length !== 2 || bytes.readInt16BE() !== END_OF_COPY)
    throw new Error('A binary COPY lacks its end.')
  return count
}

async function rowsOfArrow(pieces) {
  let count = 0
  for await (const batch of await RecordBatchReader.from(pieces)) count += batch.numRows
  return count
}

/** For the formats that are read from their end. */
const fromFile = (countIn) => async (pieces) => {
  const folder = await mkdtemp(`${tmpdir()}/rowstream-bench-`)
  try {
    await writeFile(`${folder}/answer`, pieces)
    return await countIn(`${folder}/answer`)
  } finally {
    await rm(folder, { recursive: true })
  }
}

async function rowsOfParquet(path) {
  let count = 0
  const onChunk = ({ columnData }) => (count += columnData.length)
  const file = await asyncBufferFromFile(path)
  await parquetRead({ file, compressors, columns: ['id'], onChunk })
  return count
}

/** Each sheet starts with a row of names, which follows no other row. */
const rowsOfWorkbook = (path) =>
  occurrences(outputOf('unzip', ['-p', path, 'xl/worksheets/*.xml']), '</row><row')

/** In the benchmark's tables no value has a line break, and only a row starts with the key `id`. */
const COUNTERS = {
  ndjson: (pieces) => occurrences(pieces, '\n'),
  json: (pieces) => occurrences(pieces, '{"id":'),
  sse: (pieces) => occurrences(pieces, 'data: {"id":'),
  csv: async (pieces) => (await occurrences(pieces, '\n')) - 1,
  binary: rowsOfBinaryCopy,
  arrow: rowsOfArrow,
  parquet: fromFile(rowsOfParquet),
  xlsx: fromFile(rowsOfWorkbook),
}

/** The number of rows in an `AnswerFile`. */
export const countRows = (file, format, coding = 'identity') =>
  COUNTERS[format](DECODERS[coding](file.read()))
