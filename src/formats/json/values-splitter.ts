import {
  CLOSE_BRACE,
  countLines,
  NEWLINE,
  OPEN_BRACE,
  skipSpace,
  SPACE,
  valueEnd,
} from '../../../core/json/scan.js'
import { isFullBatch, nextScanAt, type Records, type Splitter, TooLong } from '../reader.js'

/** Where files were joined, each may have brought its own. */
const BYTE_ORDER_MARK = 0xfeff
/** How a line ends if its value goes on below. */
const CONTINUES = '{[,'

/**
 * JSON values one after another: one to a line, or spread over lines as jq prints them. A line that
 * is cut short is given as it is, so that it is refused by itself and does not swallow the rest.
 * `push` and `end` give one batch at a time, and are called until they give nothing.
 */
export class ValuesSplitter implements Splitter {
  rest = ''
  #line = 1
  #retryAt = 0
  /** Whether a line that looks whole is taken for one value unscanned. The first line settles it. */
  #trustsLines: boolean | undefined

  /** With `anyLayout`, lines mean nothing. */
  constructor(
    private readonly maxLength: number,
    private readonly anyLayout: boolean,
  ) {}

  push(more: string, last = false): Records {
    const records: Records = { texts: [], lines: [] }
    this.rest += more
    const text = this.rest
    if (text.length < this.#retryAt && !last) return records
    let at = this.#nextValue(text, 0)
    let lineEnd = -1
    while (at < text.length) {
      if (lineEnd < at) lineEnd = text.indexOf('\n', at)
      if (lineEnd < 0) lineEnd = text.length
      const end = this.#isWholeLine(text, lineEnd)
        ? lineEnd
        : this.#recordEnd(text, at, lineEnd, last)
      if (end < 0) break
      this.#checkLength(end - at)
      records.texts.push(text.slice(at, end))
      records.lines.push(this.#line)
      if (end > lineEnd) this.#line += countLines(text, at, end)
      at = this.#nextValue(text, end)
      if (isFullBatch(records.lines.length, at)) {
        this.rest = text.slice(at)
        this.#retryAt = 0
        return records
      }
    }
    this.rest = text.slice(at)
    this.#checkLength(this.rest.length)
    this.#retryAt = nextScanAt(this.rest, this.maxLength)
    return records
  }

  end(): Records {
    return this.push('', true)
  }

  #nextValue(text: string, at: number): number {
    for (; at < text.length; at++) {
      const character = text.charCodeAt(at)
      if (character === NEWLINE) this.#line++
      else if (character > SPACE && character !== BYTE_ORDER_MARK) break
    }
    return at
  }

  /** The usual case, in NDJSON. */
  #isWholeLine(text: string, lineEnd: number): boolean {
    if (!this.#trustsLines || this.anyLayout || lineEnd === text.length) return false
    return text.charCodeAt(lineEnd - 1) === CLOSE_BRACE
  }

  /** -1 if the record is not all there. */
  #recordEnd(text: string, at: number, lineEnd: number, last: boolean): number {
    const isObject = text.charCodeAt(at) === OPEN_BRACE
    const scansAll = isObject && (this.anyLayout || this.#trustsLines === false)
    if (!scansAll) {
      if (lineEnd === text.length && !last) return this.#wholeFirstObject(text, at)
      let final = lineEnd - 1
      while (text.charCodeAt(final) <= SPACE) final--
      if (this.#trustsLines && text.charCodeAt(final) === CLOSE_BRACE) return lineEnd
      const isContainer = isObject || text[at] === '['
      if (!isContainer) return lineEnd
      if (!CONTINUES.includes(text[final])) {
        const end = this.#wholeFirstObject(text, at)
        this.#trustsLines ??= true
        return end < 0 ? lineEnd : end
      }
    }
    const end = valueEnd(text, at)
    return end < 0 && last ? lineEnd : end
  }

  /** The end of the file's first object, if another follows it on the same line, or else -1. */
  #wholeFirstObject(text: string, at: number): number {
    if (this.#trustsLines !== undefined || text.charCodeAt(at) !== OPEN_BRACE) return -1
    const end = valueEnd(text, at)
    if (end < 0) return -1
    const next = skipSpace(text, end)
    if (text.charCodeAt(next) !== OPEN_BRACE || countLines(text, at, next) > 0) return -1
    this.#trustsLines = false
    return end
  }

  #checkLength(length: number): void {
    if (length <= this.maxLength) return
    const remedy = this.anyLayout ? '; if it holds the array of records, name that with _path' : ''
    throw new TooLong(this.maxLength, this.#line, remedy)
  }
}
