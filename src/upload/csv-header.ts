// A CSV file that a person saved may have any delimiter, and a title above its header. Lines above
// the header are dropped, so a line that could be data must never be taken for a title.
import { shown } from '../../core/errors.js'
import { BadValue, type Cell } from '../../db/import/upload.js'
import { CsvSplitter, type Quoting } from '../formats/csv/splitter.js'
import { unguard } from '../formats/csv/formula-guard.js'
import type { FieldNames } from './field-names.js'

export interface CsvHeader {
  delimiter: string
  /** Spelled as expected where they match. `null` for a column without a name. */
  names: Cell[]
  /** As the file has them. */
  cells: Cell[]
  /** Whether the names have quotes that they do not need, as R writes them. */
  quotesAll: boolean
  /** Whether a space follows each delimiter. */
  padded: boolean
  line: number
  /** Where in the text the rows start. */
  end: number
  /** The lines above it that are dropped. */
  titles: string[]
}

/** What is known before the header is found. */
interface HeaderClues {
  expected: FieldNames
  intoTable: boolean
  /** The only fields that are taken, if some were named. */
  columns: readonly string[] | undefined
  delimiter: string | undefined
  quoting: Quoting | undefined
}

export const MAX_HEADER_LENGTH = 256 * 1024
const DELIMITERS = [',', ';', '\t', '|']
const MAX_LINES_ABOVE = 20
/** A line, in which quotes may hold line breaks. */
const LINE = /(?:"[^"]*"|[^"\r\n])*(?:\r\n|\r|\n|$)|[^\r\n]*(?:\r\n|\r|\n|$)/y
/** Excel's way to name the delimiter. */
const SEP_LINE = /^"?sep=(.)"?\s*$/i
const BLANK_LINE = /^[\s,;|"]*$/
/** As R's `write.table` sets off its names. */
const SPACED_NAMES = /^"[^"]*"(?: "[^"]*")+\s*$/
/** What pandas and readr call a column that had no name when they read it. */
const PLACEHOLDER = /^(?:Unnamed: \d+|\.\.\.\d+)$/
const STARTS_LIKE_JSON = /^\s*(?:\[\s*)?\{\s*"/

/** A line, and the best header that it would make. */
interface Candidate {
  content: string
  header: CsvHeader
}

const filled = (cells: Cell[]): number => cells.filter((cell) => cell?.trim()).length

/**
 * Finds the header and the delimiter at the start of a file, or nothing if more text is needed. The
 * header is the first line on which at least half the cells are `expected` names; lines above it
 * must look like a title.
 */
export function findHeader(text: string, clues: HeaderClues, last: boolean): CsvHeader | undefined {
  const { expected } = clues
  let delimiters = clues.delimiter ? [clues.delimiter] : DELIMITERS
  const above: Candidate[] = []
  for (let at = 0, line = 1; at < text.length && above.length <= MAX_LINES_ABOVE; line++) {
    LINE.lastIndex = at
    const [content] = LINE.exec(text) as RegExpExecArray
    at += content.length
    if (at === text.length && !last && !content.endsWith('\n')) return undefined
    if (!last && mayGoOn(content, text, clues.quoting)) return undefined
    const declared = SEP_LINE.exec(content)?.[1]
    if (declared) delimiters = [declared]
    if (declared || BLANK_LINE.test(content)) continue

    const spaced = delimiters === DELIMITERS && SPACED_NAMES.test(content)
    const [header] = (spaced ? [' '] : delimiters)
      .map((delimiter) => readHeader(content, delimiter, clues, line, at))
      .sort((a, b) => score(b, expected) - score(a, expected) || filled(b.names) - filled(a.names))
    if (isPlausible(header, clues) && areTitles(above, header, expected)) {
      return checked({ ...header, titles: above.map((title) => title.content.trim()) }, clues)
    }
    above.push({ content, header })
    if (expected.all.length === 0 && above.length > 1) return checked(above[0].header, clues)
  }
  if (above.length === 0 || (!last && above.length <= MAX_LINES_ABOVE)) return undefined
  if (STARTS_LIKE_JSON.test(text)) {
    const hint = 'Give --format json to the command, or send Content-Type: application/json.'
    throw new BadValue('this looks like JSON, not CSV', 'BAD_RECORD', hint).at({ line: 1 })
  }
  const { header } = above.find((candidate) => filled(candidate.header.names) > 1) ?? above[0]
  if (expected.all.length === 0) return checked(header, clues)
  const stranger = header.names.find((name) => name && !expected.has(name)) ?? ''
  throw new BadValue(
    `this should be the header, but ${shown(stranger)} is none of ${expected.all.join(', ')}`,
    'UNKNOWN_COLUMN',
    'Give _header=none if the file has no header, or name its delimiter with _delimiter.',
  ).at({ line: header.line })
}

/** Whether a quote is open at the line's end, and text that is yet to come may close it. */
function mayGoOn(content: string, text: string, quoting: Quoting | undefined): boolean {
  if (quoting === 'none' || quoting === 'copy' || text.length >= MAX_HEADER_LENGTH) return false
  return content.split('"').length % 2 === 0
}

/** How many of its names are expected, or with none expected, how many it has. */
function score({ names }: CsvHeader, expected: FieldNames): number {
  if (expected.all.length === 0) return filled(names)
  return names.filter((name) => expected.has(name as string)).length
}

function isPlausible(header: CsvHeader, { expected, columns }: HeaderClues): boolean {
  if (columns?.every((name) => header.names.includes(name))) return true
  const width = filled(header.names)
  if (expected.all.length === 0) return width > 1
  return width > 0 && 2 * score(header, expected) >= width
}

/** Whether the lines above a header can be dropped without losing data. */
function areTitles(above: Candidate[], header: CsvHeader, expected: FieldNames): boolean {
  if (above.length === 0) return true
  const width = filled(header.names)
  // Above one name, or names that nobody expects, a line could as well be data, unless a blank line
  // sets it apart.
  const telling = width > 1 && expected.all.length > 0
  const followsBlankLine = above[above.length - 1].header.line < header.line - 1
  if (!telling && !followsBlankLine) return false
  // A header of expected names alone may have one title that is as wide as itself.
  if (telling && score(header, expected) === width && above.length === 1) return true
  return above.every(
    ({ content }) => filled(cellsOf(content, header.delimiter)) < Math.max(width, 2),
  )
}

function cellsOf(content: string, delimiter: string, quoting?: Quoting): Cell[] {
  try {
    return new CsvSplitter(delimiter, { quoting }).push(content, true).rows[0]
  } catch {
    // Quotes that make no sense with this delimiter may with another, and a title is free text.
    return [content.trim()]
  }
}

function readHeader(
  content: string,
  delimiter: string,
  { expected, quoting, intoTable }: HeaderClues,
  line: number,
  end: number,
): CsvHeader {
  const cells = cellsOf(content, delimiter, quoting)
  const names = cells.map((cell, index) => {
    const name = unguard(cell ?? '')
    const isIndex = index === 0 && intoTable && PLACEHOLDER.test(name)
    return expected.match(name) ?? (isIndex ? null : name.trim() || null)
  })
  const afterDelimiters = content.split(delimiter).slice(1)
  const padded = cells.length > 1 && afterDelimiters.every((piece) => piece[0] === ' ')
  const quotesAll =
    content.trim() === cells.map((cell) => `"${cell ?? ''}"`).join(delimiter) &&
    cells.some((cell) => cell && /^[\p{L}\d_. ]+$/u.test(cell))
  return { delimiter, names, cells, quotesAll, padded, line, end, titles: [] }
}

/** Stands for the header of a file that has none, or is nothing if more text is needed. */
export function impliedHeader(
  text: string,
  names: readonly string[],
  { delimiter, quoting }: HeaderClues,
  last: boolean,
): CsvHeader | undefined {
  LINE.lastIndex = 0
  const [first] = LINE.exec(text) as RegExpExecArray
  if (first.length === text.length && !last && !delimiter) return undefined
  if (!last && !delimiter && mayGoOn(first, text, quoting)) return undefined
  const fits = (candidate: string): boolean =>
    cellsOf(first, candidate, quoting)?.length === names.length
  return {
    delimiter: delimiter ?? DELIMITERS.find(fits) ?? DELIMITERS[0],
    names: [...names],
    cells: [],
    quotesAll: false,
    padded: false,
    line: 0,
    end: 0,
    titles: [],
  }
}

function checked(header: CsvHeader, { columns }: HeaderClues): CsvHeader {
  const seen = new Set<Cell>()
  for (const name of header.names) {
    if (name !== null && seen.has(name) && (columns?.includes(name) ?? true)) {
      throw new BadValue(`the header names ${shown(name)} twice`).at({ line: header.line })
    }
    seen.add(name)
  }
  return header
}
