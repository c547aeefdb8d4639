import { countLines, members, skipSpace, TooDeep, valueEnd } from '../../../core/json/scan.js'
import { findFailure } from '../failure.js'
import {
  FramingError,
  isFullBatch,
  nextScanAt,
  type Reader,
  type Records,
  type SplitOptions,
  type Splitter,
  TooLong,
} from '../reader.js'

type Expecting =
  'container' | 'first name' | 'name' | 'colon' | 'first value' | 'value' | 'comma' | 'end'

const MAY_CLOSE: readonly Expecting[] = ['first name', 'first value', 'comma']

/** The elements of one array: the document itself, or the one that `path` leads to. */
class ArraySplitter implements Splitter {
  rest = ''
  #line = 1
  #expecting: Expecting = 'container'
  /** Containers open on the way to the array. The array itself is one more than `path` is long. */
  #depth = 0
  #name = ''
  #found = false
  /** A long value is not scanned again until this much is there, which keeps the work linear. */
  #retryAt = 0
  readonly #options: Required<SplitOptions>

  constructor({
    path = [],
    maxLength = Infinity,
    maxDepth = Infinity,
    inBatches = false,
    checkSize = () => {},
  }: SplitOptions = {}) {
    this.#options = { path, maxLength, maxDepth, inBatches, checkSize }
  }

  push(more: string): Records {
    const records: Records = { texts: [], lines: [] }
    this.rest += more
    const text = this.rest
    if (text.length < this.#retryAt) return records
    let at = 0
    for (;;) {
      const start = skipSpace(text, at)
      this.#line += countLines(text, at, start)
      at = start
      const mayBeFailureMark = text[start] === '!'
      if (start === text.length || mayBeFailureMark) break
      const end = this.#step(text, start, records)
      if (end < 0) break
      this.#line += countLines(text, start, end)
      at = end
      if (this.#options.inBatches && isFullBatch(records.lines.length, at)) {
        this.rest = text.slice(at)
        this.#retryAt = 0
        return records
      }
    }
    this.rest = text.slice(at)
    this.#checkLength(this.rest.length)
    this.#retryAt = nextScanAt(this.rest, this.#options.maxLength)
    return records
  }

  end(): Records {
    this.#retryAt = 0
    const records = this.push('')
    if (this.#options.inBatches && records.lines.length > 0) return records
    if (this.rest.startsWith('!') && !findFailure(this.rest)) throw this.#error('"!" is not JSON')
    if (this.#expecting !== 'end' || this.rest !== '') {
      throw this.#error('the JSON ends before it is complete')
    }
    if (!this.#found) {
      throw this.#error(`there is no array at ${JSON.stringify(this.#options.path.join('.'))}`)
    }
    return records
  }

  /** Deals with the token or value at `at` and gives its end, or -1 if it is not all there. */
  #step(text: string, at: number, records: Records): number {
    const { path } = this.#options
    const character = text[at]
    const inArray = this.#depth > path.length
    const expecting = this.#expecting
    const advance = (next: Expecting, end = at + 1): number => {
      if (end >= 0) this.#expecting = next
      return end
    }
    const closer = inArray ? ']' : '}'
    if (character === closer && MAY_CLOSE.includes(expecting)) {
      this.#depth--
      return advance(this.#depth === 0 ? 'end' : 'comma')
    }
    switch (expecting) {
      case 'container': {
        const array = this.#depth === path.length
        if (character !== (array ? '[' : '{')) {
          throw this.#error(this.#notTheContainer(character, array))
        }
        if (array && this.#found) {
          throw this.#error(`there is a second array at ${JSON.stringify(path.join('.'))}`)
        }
        this.#depth++
        this.#found ||= array
        return advance(array ? 'first value' : 'first name')
      }
      case 'first name':
      case 'name': {
        if (character !== '"') throw this.#error('a property name is missing')
        const end = this.#valueEnd(text, at)
        if (end >= 0) this.#name = this.#parse(text.slice(at, end)) as string
        return advance('colon', end)
      }
      case 'colon':
        if (character !== ':') throw this.#error('a colon is missing')
        return advance(this.#name === path[this.#depth - 1] ? 'container' : 'value')
      case 'first value':
      case 'value': {
        const end = this.#valueEnd(text, at)
        if (end === at) throw this.#error('a value is missing')
        if (end >= 0 && inArray) {
          records.texts.push(text.slice(at, end))
          records.lines.push(this.#line)
        } else if (end >= 0) {
          this.#parse(text.slice(at, end))
        }
        return advance('comma', end)
      }
      case 'comma':
        if (character !== ',') throw this.#error('a comma is missing')
        return advance(inArray ? 'value' : 'name')
      case 'end':
        throw this.#error('there is more text after the end of the JSON')
    }
  }

  #notTheContainer(character: string, array: boolean): string {
    if (array && character === '{') {
      return (
        'there is an object where an array should be; name the array inside it with _path, ' +
        'or send one object per line as NDJSON'
      )
    }
    return `${array ? 'an array' : 'an object'} should start here`
  }

  #valueEnd(text: string, at: number): number {
    try {
      const end = valueEnd(text, at, this.#options.maxDepth)
      this.#checkLength(end - at)
      return end
    } catch (error) {
      throw error instanceof TooDeep
        ? this.#error(`the value is nested more than ${this.#options.maxDepth} deep`, true)
        : error
    }
  }

  #parse(json: string): unknown {
    this.#options.checkSize(json, this.#line)
    try {
      return JSON.parse(json)
    } catch {
      throw this.#error('this is not valid JSON')
    }
  }

  #checkLength(length: number): void {
    if (length > this.#options.maxLength) {
      throw new TooLong(this.#options.maxLength, this.#line)
    }
  }

  #error(message: string, tooLarge = false): FramingError {
    return new FramingError(message, this.#line, tooLarge)
  }
}

export const jsonReader: Reader = {
  name: 'json',
  mediaTypes: ['application/json'],
  splitter: (options) => new ArraySplitter(options),
  nested: true,
}

/** The values of `key` in a record, as a JSON array with every digit that the server sent. */
export function keyValues(record: string, key: readonly string[]): string {
  const fields = new Map(members(record))
  return `[${key.map((name) => fields.get(name)).join(',')}]`
}
