import { RowstreamError } from '../../core/errors.js'

const SAVE_AS_CSV = 'Save the rows as CSV, and send that.'
const UNPACK = 'Unpack it first. Only gzip is unpacked by the server.'

/** How files start, read as Latin-1. No text starts like any of them. */
const SIGNATURES = [
  {
    start: 'PK\x03\x04',
    kind: 'an xlsx workbook or a zip archive',
    hint: 'Save the sheet as CSV, or unpack the archive, and send that.',
  },
  { start: '\xd0\xcf\x11\xe0', kind: 'an xls workbook', hint: SAVE_AS_CSV },
  { start: 'PAR1\x15', kind: 'a Parquet file', hint: SAVE_AS_CSV },
  { start: 'ARROW1\0', kind: 'an Arrow file', hint: SAVE_AS_CSV },
  { start: '\xff\xff\xff\xff', kind: 'an Arrow stream', hint: SAVE_AS_CSV },
  { start: 'SQLite format 3\0', kind: 'an SQLite database', hint: SAVE_AS_CSV },
  { start: 'PGCOPY\n\xff', kind: "in COPY's binary format", hint: SAVE_AS_CSV },
  { start: 'PGDMP\x01', kind: 'an archive of pg_dump', hint: 'Load it with pg_restore.' },
  { start: '\x28\xb5\x2f\xfd', kind: 'compressed with zstd', hint: UNPACK },
  { start: '\xfd7zXZ', kind: 'compressed with xz', hint: UNPACK },
  ...Array.from('123456789', (level) => ({
    start: `BZh${level}1AY&SY`,
    kind: 'compressed with bzip2',
    hint: UNPACK,
  })),
]
const LONGEST = Math.max(...SIGNATURES.map(({ start }) => start.length))

/** Gives a function that is shown each piece of a file, and throws if the file is not text. */
export function binaryFileCheck(): (piece: Buffer) => void {
  let seen = ''
  return (piece) => {
    if (seen.length >= LONGEST) return
    seen += piece.toString('latin1', 0, LONGEST)
    const found = SIGNATURES.find(({ start }) => seen.startsWith(start))
    if (!found) return
    throw new RowstreamError(
      'UNSUPPORTED_MEDIA_TYPE',
      `The upload is ${found.kind}, which cannot be imported.`,
      { hint: found.hint },
    )
  }
}
