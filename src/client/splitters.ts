// Cuts a response into the JSON texts of its rows. The splitters in `src/formats/` do the same for
// uploads, with limits and line numbers that a page should not have to download.
import { skipSpace, SPACE, valueEnd } from '../../core/json/scan.js'
import { nextScanAt } from '../formats/reader.js'

/** Takes text in any pieces. It throws a `SyntaxError` if the text is not of its format. */
export interface Splitter {
  push(text: string): string[]
  /** For text that has ended: gives a last record that had no terminator, or throws. */
  end(): string[]
  /** What has come since the last whole record. */
  readonly rest: string
}

const isFilled = (text: string): boolean => text.charCodeAt(0) > SPACE || text.trim() !== ''

/**
 * Records between separators: lines, or with RS those of RFC 7464. One of these may span lines, and
 * is also whole at a line's end that follows a complete value. Blank records are skipped.
 */
export class RecordSplitter implements Splitter {
  rest = ''
  readonly #separator: string

  constructor(separator: string) {
    this.#separator = separator
  }

  push(text: string): string[] {
    const pieces = text.split(this.#separator)
    pieces[0] = this.rest + pieces[0]
    const last = pieces[pieces.length - 1]
    const lastIsWhole = text.endsWith('\n') && valueEnd(last, skipSpace(last, 0)) >= 0
    this.rest = lastIsWhole ? '' : (pieces.pop() as string)
    return pieces.filter(isFilled)
  }

  end(): string[] {
    return this.push(this.#separator)
  }
}

/** The elements of one array: the document itself, or the one that the names in `path` lead to. */
export class ArraySplitter implements Splitter {
  rest = ''
  /** The document up to and with the array's bracket, once that is in. */
  #opening = ''
  #isEmpty = true
  /** A long value is not scanned again until this much is there, which keeps the work linear. */
  #retryAt = 0
  readonly #path: readonly string[]

  constructor(path: readonly string[] = []) {
    this.#path = path
  }

  /** After `end()`, the document with no elements in its array. */
  get envelope(): string {
    return this.#opening + this.rest
  }

  push(text: string): string[] {
    this.rest += text
    if (this.rest.length < this.#retryAt) return []
    if (!this.#opening) this.#takeOpening()
    const elements = this.#opening ? this.#takeElements() : []
    this.#retryAt = nextScanAt(this.rest, Infinity)
    return elements
  }

  end(): string[] {
    this.#retryAt = 0
    const elements = this.push('')
    JSON.parse(this.envelope)
    return elements
  }

  #takeOpening(): void {
    const text = this.rest
    const path = this.#path
    const problem =
      path.length > 0
        ? `there is no array at "${path.join('.')}"`
        : 'an array inside it needs the path option'
    let at = skipSpace(text, 0)
    for (const name of path) at = propertyValue(text, at, name, problem)
    if (!hasArrived(text, at, '[', problem)) return
    this.#opening = text.slice(0, at + 1)
    this.rest = text.slice(at + 1)
  }

  #takeElements(): string[] {
    const text = this.rest
    const elements: string[] = []
    let at = skipSpace(text, 0)
    while (text[at] !== ']') {
      if (!this.#isEmpty && !hasArrived(text, at, ',', 'a comma is missing')) break
      const start = this.#isEmpty ? at : skipSpace(text, at + 1)
      const end = wholeValueEnd(text, start)
      if (end < 0) break
      if (end === start) throw new SyntaxError('a value is missing')
      elements.push(text.slice(start, end))
      this.#isEmpty = false
      at = skipSpace(text, end)
    }
    this.rest = text.slice(at)
    if (this.#path.length === 0 && /^]\s*[^\s!]/.test(this.rest)) {
      throw new SyntaxError('there is more text after the end')
    }
    return elements
  }
}

/** How the server's mark of a broken stream starts. It stays in `rest`, to be found there. */
const FAILURE = '!'

/** The index after the value at `at`, or -1 if that is not all there. */
function wholeValueEnd(text: string, at: number): number {
  return text[at] === FAILURE ? -1 : valueEnd(text, at)
}

/** Whether the text reaches to `at`. It throws if anything but `expected` is there. */
function hasArrived(text: string, at: number, expected: string, problem: string): boolean {
  if (at >= text.length || text[at] === FAILURE) return false
  if (text[at] !== expected) throw new SyntaxError(problem)
  return true
}

/** Where the value of `name` starts in the object at `at`, or the text's end if it is not in yet. */
function propertyValue(text: string, at: number, name: string, problem: string): number {
  const skipValue = (start: number): number => {
    const end = wholeValueEnd(text, start)
    return end < 0 ? text.length : skipSpace(text, end)
  }
  for (let lead = '{'; hasArrived(text, at, lead, problem); lead = ',') {
    const nameStart = skipSpace(text, at + 1)
    const colon = skipValue(nameStart)
    if (!hasArrived(text, colon, ':', problem)) break
    const value = skipSpace(text, colon + 1)
    if (JSON.parse(text.slice(nameStart, colon)) === name) return value
    at = skipValue(value)
  }
  return text.length
}
