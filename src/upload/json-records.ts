import { countLines, members, skipSpace } from '../../core/json/scan.js'
import { quote } from '../../core/json/stringify-exact.js'
import { BadValue, type UploadBatch } from '../../db/import/upload.js'
import { jsonSeqReader } from '../formats/json-seq/reader.js'
import { jsonReader } from '../formats/json/reader.js'
import { ValuesSplitter } from '../formats/json/values-splitter.js'
import type { Reader, Records, Splitter } from '../formats/reader.js'
import { checkSize, MAX_DEPTH } from './json-size.js'
import type { ReadingOptions } from './reading-options.js'

/** How a record can start that is JSON gone wrong, or the mark of a broken export. */
const MEANT_AS_JSON = /^\s*[[{!]/
const FIRST_ROW_OF_PANDAS = /^\{\s*"0"\s*:/
const ARRAY_OF_OBJECTS = /^\[\s*\{/

/** Cuts an upload into JSON records: an array's elements, or values that follow one another. */
export class JsonRecords {
  #splitter: Splitter | undefined
  /** Lines before the first value, which the splitter has not seen. */
  #blankLines = ''
  #isArray = false
  #isFirst = true

  constructor(
    private readonly format: Reader,
    private readonly options: ReadingOptions,
  ) {}

  *push(text: string, last: boolean): Generator<UploadBatch, void, undefined> {
    if (!this.#splitter) {
      const first = text[skipSpace(text, 0)]
      if (first === undefined && !last && this.#blankLines.length < this.options.maxLength) {
        this.#blankLines += '\n'.repeat(countLines(text))
        return
      }
      this.#splitter = this.#splitterFor(first)
      text = this.#blankLines + text
      this.#blankLines = ''
    }
    const splitter = this.#splitter
    for (let records = splitter.push(text); records.lines.length > 0; records = splitter.push('')) {
      yield this.#batch(records)
    }
    if (!last) return
    for (let records = splitter.end(); records.lines.length > 0; records = splitter.end()) {
      yield this.#batch(records)
    }
  }

  #batch({ texts, lines }: Records): UploadBatch {
    texts.forEach((record, index) => checkSize(record, lines[index]))
    if (this.#isFirst) {
      this.#isFirst = false
      if (!this.#isArray) this.#checkFirst(texts[0], lines[0])
    }
    const { columns } = this.options
    if (columns) texts = texts.map((record) => this.#only(columns, record))
    return { notation: 'json', texts, lines }
  }

  #splitterFor(first: string | undefined): Splitter {
    const { format } = this
    const { path, maxLength, intoTable } = this.options
    const limits = { path, maxLength, maxDepth: MAX_DEPTH, inBatches: true, checkSize }
    if (format === jsonSeqReader) {
      // Objects need no separators to be told apart, but a handler's numbers do.
      return intoTable
        ? new ValuesSplitter(maxLength, true)
        : (format.splitter?.(limits) as Splitter)
    }
    const isDocument = format.nested === true
    if (isDocument && !path && first !== undefined && /[\p{L}",]/u.test(first)) throw notJson(1)
    // A line of NDJSON may be an array for a handler, but not for a table.
    this.#isArray = isDocument ? path !== undefined || first !== '{' : intoTable && first === '['
    if (this.#isArray) return jsonReader.splitter?.(limits) as Splitter
    return new ValuesSplitter(maxLength, isDocument)
  }

  /** Names the cause if the file is not made of records at all. */
  #checkFirst(text: string, line: number): void {
    if (!isJson(text)) {
      if (!MEANT_AS_JSON.test(text)) throw notJson(line)
      return
    }
    if (!this.format.nested) return
    const { expected, intoTable } = this.options
    const fields = [...members(text)] as [string, string][]
    const wraps = (json: string): boolean =>
      ARRAY_OF_OBJECTS.test(json) ||
      json === '[]' ||
      (expected.all.length > 0 && /^[[{]/.test(json))
    const isKnown = fields.some(([name]) => expected.match(name) !== undefined)
    if (!isKnown && fields.some(([, json]) => wraps(json) || holdsRecords(json))) {
      const problem = 'this object seems to hold the records; name the array inside it with _path'
      throw new BadValue(problem).at({ line })
    }
    if (
      intoTable &&
      fields.length > 1 &&
      fields.every(([, json]) => FIRST_ROW_OF_PANDAS.test(json))
    ) {
      const hint = 'In pandas, write it with to_json(orient="records").'
      throw new BadValue('this object holds columns, not records', 'BAD_RECORD', hint).at({ line })
    }
  }

  /** A record that is no JSON object is left as it is, for its reader to refuse. */
  #only(columns: readonly string[], text: string): string {
    if (text[skipSpace(text, 0)] !== '{' || !isJson(text)) return text
    const kept: string[] = []
    for (const [name = '', json] of members(text)) {
      const column = this.options.expected.match(name)
      if (column === undefined || !columns.includes(column)) continue
      kept.push(`${quote(column)}:${json}`)
    }
    return `{${kept.join(',')}}`
  }
}

/** Whether an array of objects lies further down, as in `{"Data":{"Events":[{…}]}}`. */
function holdsRecords(json: string): boolean {
  return json[0] === '{' && /":\s*\[\s*\{/.test(json)
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text)
    return true
  } catch {
    return false
  }
}

function notJson(line: number): Error {
  const hint = 'If it is CSV, give --format csv to the command, or send Content-Type: text/csv.'
  return new BadValue('this is not valid JSON, and may be CSV', 'BAD_RECORD', hint).at({ line })
}
