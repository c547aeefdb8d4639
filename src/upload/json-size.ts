import { getHeapStatistics } from 'node:v8'
import {
  CLOSE_BRACE,
  CLOSE_BRACKET,
  COMMA,
  OPEN_BRACE,
  OPEN_BRACKET,
  QUOTE,
  valueEnd,
} from '../../core/json/scan.js'
import { FramingError } from '../formats/reader.js'

export const MAX_DEPTH = 256
/** Two characters can make a value that takes about a hundred bytes while it is read. */
const HEAP_BYTES_PER_VALUE = 512
const MAX_VALUES = Math.floor(getHeapStatistics().heap_size_limit / HEAP_BYTES_PER_VALUE)

/** Refuses a record that would exhaust the stack or the heap, before anything is built from it. */
export function checkSize(text: string, line: number): void {
  if (text.length <= MAX_DEPTH) return
  let depth = 0
  let values = 0
  for (let at = 0; at < text.length; at++) {
    const character = text.charCodeAt(at)
    if (character === QUOTE) {
      at = valueEnd(text, at) - 1
      if (at < 0) break
    } else if (character === COMMA) {
      values++
    } else if (character === OPEN_BRACE || character === OPEN_BRACKET) {
      values++
      depth++
      if (depth > MAX_DEPTH) {
        throw new FramingError(`the value is nested more than ${MAX_DEPTH} deep`, line, true)
      }
    } else if (character === CLOSE_BRACE || character === CLOSE_BRACKET) {
      depth--
    }
  }
  if (values <= MAX_VALUES) return
  const problem = `the record has more than ${MAX_VALUES} values, the most that the heap can hold`
  throw new FramingError(problem, line, true)
}
