// A CSV file that a person saved may have any delimiter, and a title above its header. Lines above
// the header are dropped, so a line that could be data must never be taken for a title.
import { shown } from '../../../../core/errors.js'
import { BadValue, type Cell } from '../../../../db/import/upload.js'
import { CsvSplitter } from '../../../formats/csv/splitter.js'
import { unguard } from '../../../formats/csv/reader.js'

export interface CsvHeader {
  delimiter: string
  /** Spelled as expected where they match. `null` for a column without a name. */
  names: Cell[]
  /** Whether a space follows each delimiter. */
  padded: boolean
  line: number
  /** Where in the text the rows start. */
  end: number
}

const DELIMITERS = [',', ';', '\t', '|']
const MAX_LINES_ABOVE = 20
/** A line, in which quotes may hold line breaks. */
const LINE = /(?:"[^"]*"|[^"\r\n])*(?:\r\n|\r|\n|$)|[^\r\n]*(?:\r\n|\r|\n|$)/y
/** Excel's way to name the delimiter. */
const SEP_LINE = /^"?sep=(.)"?\s*$/i
const BLANK_LINE = /^[\s,;|"]*$/

/** A line, and the best header that it would make. */
interface Candidate {
  content: string
  header: CsvHeader
}

const loosely = (name: string): string =>
  name
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[\s_-]+/g, '')
const filled = (cells: Cell[]): number => cells.filter((cell) => cell?.trim()).length

/**
 * Finds the header and the delimiter at the start of a file, or nothing if more text is needed. The
 * header is the first line on which at least half the cells are `expected` names; lines above it
 * must look like a title.
 */
export function findHeader(
  text: string,
  expected: readonly string[],
  last: boolean,
): CsvHeader | undefined {
  let delimiters = DELIMITERS
  const above: Candidate[] = []
  for (let at = 0, line = 1; at < text.length && above.length <= MAX_LINES_ABOVE; line++) {
    LINE.lastIndex = at
    const [content] = LINE.exec(text) as RegExpExecArray
    at += content.length
    if (at === text.length && !last && !content.endsWith('\n')) return undefined
    const declared = SEP_LINE.exec(content)?.[1]
    if (declared) delimiters = [declared]
    if (declared || BLANK_LINE.test(content)) continue

    const [header] = delimiters
      .map((delimiter) => readHeader(content, delimiter, expected, line, at))
      .sort((a, b) => score(b, expected) - score(a, expected) || filled(b.names) - filled(a.names))
    if (isPlausible(header, expected) && areTitles(above, header, expected)) return checked(header)
    above.push({ content, header })
    if (expected.length === 0 && above.length > 1) return checked(above[0].header)
  }
  if (above.length === 0 || (!last && above.length <= MAX_LINES_ABOVE)) return undefined
  const { header } = above.find((candidate) => filled(candidate.header.names) > 1) ?? above[0]
  if (expected.length === 0) return checked(header)
  const stranger = header.names.find((name) => name && !expected.includes(name)) ?? ''
  throw new BadValue(
    `this should be the header, but ${shown(stranger)} is none of ${expected.join(', ')}`,
    'UNKNOWN_COLUMN',
  ).at({ line: header.line })
}

/** How many of its names are expected, or with none expected, how many it has. */
function score({ names }: CsvHeader, expected: readonly string[]): number {
  if (expected.length === 0) return filled(names)
  return names.filter((name) => expected.includes(name as string)).length
}

function isPlausible(header: CsvHeader, expected: readonly string[]): boolean {
  const width = filled(header.names)
  if (expected.length === 0) return width > 1
  return width > 0 && 2 * score(header, expected) >= width
}

/** Whether the lines above a header can be dropped without losing data. */
function areTitles(above: Candidate[], header: CsvHeader, expected: readonly string[]): boolean {
  if (above.length === 0) return true
  const width = filled(header.names)
  // Above one name, or names that nobody expects, a line could as well be data, unless a blank line
  // sets it apart.
  const telling = width > 1 && expected.length > 0
  const followsBlankLine = above[above.length - 1].header.line < header.line - 1
  if (!telling && !followsBlankLine) return false
  // A header of expected names alone may have one title that is as wide as itself.
  if (telling && score(header, expected) === width && above.length === 1) return true
  return above.every(
    ({ content }) => filled(cellsOf(content, header.delimiter)) < Math.max(width, 2),
  )
}

function cellsOf(content: string, delimiter: string): Cell[] {
  try {
    return new CsvSplitter(delimiter).push(content, true).rows[0]
  } catch {
    // Quotes that make no sense with this delimiter may with another, and a title is free text.
    return [content.trim()]
  }
}

function readHeader(
  content: string,
  delimiter: string,
  expected: readonly string[],
  line: number,
  end: number,
): CsvHeader {
  const cells = cellsOf(content, delimiter)
  const names = cells.map((cell) => {
    const name = unguard(cell ?? '')
    if (expected.includes(name)) return name
    const alike = expected.filter((known) => loosely(known) === loosely(name))
    return alike.length === 1 ? alike[0] : name.trim() || null
  })
  const afterDelimiters = content.split(delimiter).slice(1)
  const padded = cells.length > 1 && afterDelimiters.every((piece) => piece[0] === ' ')
  return { delimiter, names, padded, line, end }
}

function checked(header: CsvHeader): CsvHeader {
  const twice = header.names.find(
    (name, index) => name !== null && header.names.indexOf(name) < index,
  )
  if (twice) throw new BadValue(`the header names ${shown(twice)} twice`).at({ line: header.line })
  return header
}
