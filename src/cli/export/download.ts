import { connectionLost, errorOfFailure, StreamError } from '../../client/errors.js'
import { wrongType } from '../../client/read-events.js'
import { type Bookmark, resuming } from '../../client/resume.js'
import type { Connection, Transport } from '../../client/transport.js'
import { namesEndMarker } from '../../formats/end-marker.js'
import { findFailure } from '../../formats/failure.js'
import type { FileFormat, Format } from '../../formats/format.js'
import { FORMATS } from '../../formats/index.js'
import { readerOfType } from '../../formats/readers.js'
import { extensionOf } from '../remote.js'
import { type Cut, cutRecords } from './cutters.js'

const [NEWLINE] = Buffer.from('\n')

/** What goes around the rows of an export. All its parts share it. */
export interface Framing {
  format: FileFormat
  /** The line of names, once it is known. */
  header?: string
}

/**
 * The bytes of a stream's whole rows, from `bookmark` on and without what the format puts before
 * and after all rows. When a piece is given, `bookmark` is just past it.
 */
export function downloadRows(
  transport: Transport,
  framing: Framing,
  bookmark: Bookmark,
): AsyncGenerator<Buffer, void, undefined> {
  const { format } = framing
  const variant = transport.url.searchParams.get('_csv')
  const spelling = { guard: variant !== 'raw', bom: variant === 'excel' }
  askFor(transport, format.fetchedAs)

  return resuming(transport, bookmark, async function* (connection) {
    const contentType = connection.response.headers.get('content-type')
    const isOfEarlierRelease = !namesEndMarker(contentType)
    const received = readerOfType(contentType)
    if (!received?.mediaTypes.includes(format.fetchedAs)) throw wrongType(connection.response)
    let needsHeader = format.delimited === true
    for await (const { bytes, ...cut } of wholeRecords(connection, format.quote)) {
      const start = needsHeader ? cut.firstEnd : 0
      const rows = needsHeader ? cut.records - 1 : cut.records
      if (needsHeader) adoptHeader(framing, bytes.toString('utf8', 0, start))
      needsHeader = false
      if (rows === 0) continue

      const isFirst = bookmark.rows === 0
      bookmark.rows += rows
      const lastRecord = bytes.toString('utf8', cut.lastStart, cut.end)
      const file = { header: framing.header ?? '', isOfEarlierRelease, ...spelling }
      bookmark.after = bookmark.key && format.keyValues(lastRecord, bookmark.key, file)
      const lines = bytes.subarray(start, cut.end)
      yield format.separator ? separated(lines, format.separator, isFirst) : lines
    }
  })
}

/** An extension in the URL would win over `Accept`, and only `_format` wins over that. */
export function askFor({ url, headers }: Transport, mediaType: string): void {
  headers.set('accept', mediaType)
  const format = FORMATS.find(({ mediaTypes }) => mediaTypes.includes(mediaType)) as Format
  if (extensionOf(url) !== undefined) url.searchParams.set('_format', format.name)
}

async function* wholeRecords(
  { pieces }: Connection,
  quote: string | undefined,
): AsyncGenerator<Cut & { bytes: Buffer }> {
  let rest: Uint8Array[] = []
  let lost: unknown
  try {
    for await (const piece of pieces) {
      rest.push(piece)
      if (!piece.includes(NEWLINE)) continue
      const bytes = Buffer.concat(rest)
      const cut = cutRecords(bytes, quote)
      rest = [bytes.subarray(cut.end)]
      if (cut.records > 0) yield { bytes, ...cut }
    }
  } catch (error) {
    lost = error
  }
  const remains = Buffer.concat(rest).toString()
  const failure = findFailure(remains)
  if (failure) throw errorOfFailure(failure)
  if (lost) throw lost
  if (remains !== '') throw connectionLost()
}

function adoptHeader(framing: Framing, header: string): void {
  framing.header ??= header
  if (framing.header !== header) {
    throw new StreamError('NOT_RESUMABLE', 'The columns changed during the export.')
  }
}

/** The lines with a separator before each, in place of the line end after each. */
function separated(lines: Buffer, separator: string, isFirst: boolean): Buffer {
  const byte = separator.charCodeAt(0)
  const joined = Buffer.concat([Buffer.of(byte), lines.subarray(0, -1)])
  for (let at = joined.indexOf(NEWLINE); at >= 0; at = joined.indexOf(NEWLINE, at + 1)) {
    joined[at] = byte
  }
  return isFirst ? joined.subarray(1) : joined
}

/** What comes before the first row. */
export function opening({ format, header = '' }: Framing): string {
  return format.open + header
}
