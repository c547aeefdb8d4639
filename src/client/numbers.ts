import { parseExact } from '../../core/json/parse-exact.js'
import { StreamError } from './errors.js'

export interface NumberOptions {
  /**
   * What a number becomes if a double would round it: `exact`, the default, gives a `bigint` or an
   * `ExactNumber`, `string` gives its digits, and `double` rounds it. All other numbers are plain
   * numbers.
   */
  numbers?: 'exact' | 'string' | 'double'
}

export function parseJson(text: string, { numbers }: NumberOptions): unknown {
  return numbers === 'double'
    ? JSON.parse(text)
    : parseExact(text, numbers === 'string' ? String : undefined)
}

/**
 * One call for a whole batch is much faster than one for each record. There must be at least one.
 */
export function parseRecords(texts: readonly string[], options: NumberOptions): unknown[] {
  let cause: unknown
  try {
    // Brackets around the joined text would have it copied once more.
    const parts = [...texts]
    parts[0] = `[${parts[0]}`
    parts[parts.length - 1] += ']'
    const rows = parseJson(parts.join(','), options) as unknown[]
    if (rows.length === texts.length) return rows
  } catch (error) {
    cause = error
  }
  throw new StreamError('BAD_RESPONSE', 'The response has a record that is not JSON.', { cause })
}
