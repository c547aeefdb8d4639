import { connectionLost, errorOfFailure, StreamError } from '../../client/errors.js'
import { wrongType } from '../../client/read-events.js'
import { type Cursor, resuming } from '../../client/resume.js'
import type { Connection, Transport } from '../../client/transport.js'
import { csv } from '../../formats/csv.js'
import { findFailure, type Format } from '../../formats/format.js'
import { formatOfType } from '../../formats/index.js'
import { json } from '../../formats/json.js'
import { ndjson } from '../../formats/ndjson.js'
import { cutRecords, positionOf } from './cutters.js'

const [NEWLINE, COMMA] = Buffer.from('\n,')

/** What all parts of an export have in common. */
export interface Layout {
  format: Format
  /** CSV's first line, once it is known. */
  header?: string
}

/**
 * The bytes of a stream's whole rows, from `cursor` on and without what the format puts before and after all rows.
 * When a piece is given, `cursor` is just past it.
 */
export function downloadRows(
  transport: Transport,
  layout: Layout,
  cursor: Cursor,
): AsyncGenerator<Buffer, void, undefined> {
  // Lines show where rows end without any parsing, and an array is the same rows with commas between them.
  const sent = layout.format === json ? ndjson : layout.format
  const guarded = transport.url.searchParams.get('_csv') !== 'raw'
  transport.headers.set('accept', sent.mediaTypes[0])

  return resuming(transport, cursor, async function* (connection) {
    if (formatOfType(connection.response.headers.get('content-type')) !== sent)
      throw wrongType(connection.response)
    let needsHeader = sent === csv
    for await (const { bytes, records, firstEnd, lastStart, end } of wholeRecords(
      connection,
      sent === csv,
    )) {
      const start = needsHeader ? firstEnd : 0
      if (needsHeader) adoptHeader(layout, bytes.toString('utf8', 0, start))
      needsHeader = false
      if (start === end) continue
      const first = cursor.rows === 0
      cursor.rows += records - Math.sign(start)
      cursor.after =
        cursor.key &&
        positionOf(
          bytes.toString('utf8', lastStart, end),
          cursor.key,
          layout.header === undefined ? undefined : { header: layout.header, guarded },
        )
      yield layout.format === json
        ? withCommas(bytes.subarray(start, end), first)
        : bytes.subarray(start, end)
    }
  })
}

async function* wholeRecords(
  { pieces }: Connection,
  isCsv: boolean,
): AsyncGenerator<ReturnType<typeof cutRecords> & { bytes: Buffer }> {
  let rest: Uint8Array[] = []
  let lost: unknown
  try {
    for await (const piece of pieces) {
      rest.push(piece)
      if (!piece.includes(NEWLINE)) continue
      const bytes = Buffer.concat(rest)
      const cut = cutRecords(bytes, isCsv)
      rest = [bytes.subarray(cut.end)]
      if (cut.records > 0) yield { bytes, ...cut }
    }
  } catch (error) {
    lost = error
  }
  const remains = Buffer.concat(rest).toString()
  const failure = findFailure(remains)
  if (failure || lost || remains !== '')
    throw failure ? errorOfFailure(failure) : (lost ?? connectionLost())
}

function adoptHeader(layout: Layout, header: string): void {
  if ((layout.header ??= header) !== header)
    throw new StreamError('NOT_RESUMABLE', 'The columns changed during the export.')
}

function withCommas(lines: Buffer, first: boolean): Buffer {
  const joined = Buffer.concat([Buffer.of(COMMA), lines.subarray(0, -1)])
  for (let at = joined.indexOf(NEWLINE); at >= 0; at = joined.indexOf(NEWLINE, at + 1))
    joined[at] = COMMA
  return first ? joined.subarray(1) : joined
}

/** What comes before the first row. */
export function opening({ format, header = '' }: Layout): string {
  return format.open(() => header)
}
