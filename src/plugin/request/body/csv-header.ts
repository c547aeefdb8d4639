import { shown } from '../../../../core/errors.js'
import { BadValue, type Cell } from '../../../../db/import/upload.js'
import { CsvSplitter } from '../../../formats/csv-splitter.js'
import { unguard } from '../../../formats/csv.js'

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

const loosely = (name: string): string =>
  name
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[\s_-]+/g, '')
const filled = (cells: Cell[]): number => cells.filter((cell) => cell?.trim()).length

/**
 * Finds the header and the delimiter at the start of a file, or nothing if more text is needed. The header is the first
 * line on which at least half the cells are `expected` names; lines above it must look like a title.
 */
export function findHeader(
  text: string,
  expected: readonly string[],
  last: boolean,
): CsvHeader | undefined {
  let delimiters = DELIMITERS
  const above: { content: string; header: CsvHeader }[] = []
  for (let at = 0, line = 1; at < text.length && above.length <= MAX_LINES_ABOVE; line++) {
    LINE.lastIndex = at
    const [content] = LINE.exec(text) as RegExpExecArray
    at += content.length
    if (at === text.length && !last && !content.endsWith('\n')) return undefined
    const declared = /^"?sep=(.)"?\s*$/i.exec(content)?.[1]
    if (declared) delimiters = [declared]
    if (declared || /^[\s,;|"]*$/.test(content)) continue

    const score = ({ names }: CsvHeader): number =>
      expected.length > 0
        ? names.filter((name) => expected.includes(name as string)).length
        : filled(names)
    const [header] = delimiters
      .map((delimiter) => readHeader(content, delimiter, expected, line, at))
      .sort((a, b) => score(b) - score(a) || filled(b.names) - filled(a.names))
    const width = filled(header.names)
    const plausible = expected.length > 0 ? 2 * score(header) >= width && width > 0 : width > 1
    const wide = above.filter(
      (title) => filled(cellsOf(title.content, header.delimiter)) >= Math.max(width, 2),
    ).length
    // Above one name, or names that nobody expects, a line could as well be data, unless a blank line sets it apart.
    const telling = width > 1 && expected.length > 0
    const setApart = above.length === 0 || telling || above[above.length - 1].header.line < line - 1
    // A header of expected names alone may have one title that is as wide as itself.
    const certain = telling && score(header) === width && above.length === 1
    if (plausible && setApart && (wide === 0 || certain)) return checked(header)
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
  return {
    delimiter,
    names,
    padded:
      cells.length > 1 &&
      content
        .split(delimiter)
        .slice(1)
        .every((piece) => piece[0] === ' '),
    line,
    end,
  }
}

function checked(header: CsvHeader): CsvHeader {
  const twice = header.names.find(
    (name, index) => name !== null && header.names.indexOf(name) < index,
  )
  if (twice) throw new BadValue(`the header names ${shown(twice)} twice`).at({ line: header.line })
  return header
}
