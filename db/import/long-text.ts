// What must stay true: reading a value takes memory in proportion to its length, and not to the
// number of its parts. `replace`, `split` and `match` hold all their matches at once, each in many
// times its size, so none of them may be given a whole value of any length.
import { getHeapStatistics } from 'node:v8'
import { shown } from '../../core/errors.js'
import { BadValue } from './upload.js'

/** More than PostgreSQL's longest `numeric` has, even with its digits in groups. */
const MAX_SCALAR_LENGTH = 200_000
const CHARACTERS_AT_ONCE = 64 * 1024
const PARTS_AT_ONCE = 4096
/** A character takes up to two bytes, and is copied several times on its way to the database. */
const HEAP_BYTES_PER_CHARACTER = 32
const MAX_GROWTH = Math.floor(getHeapStatistics().heap_size_limit / HEAP_BYTES_PER_CHARACTER)

/** For the text of a number, a date, a time or an interval, before it is taken apart. */
export function checkScalarLength(text: string): void {
  if (text.length <= MAX_SCALAR_LENGTH) return
  throw new BadValue(`${shown(text)} is too long for a number, a date or a time`)
}

/** Applies a change of single characters to text of any length. */
export function inSlices(text: string, change: (slice: string) => string): string {
  let changed = ''
  for (let at = 0; at < text.length; at += CHARACTERS_AT_ONCE) {
    changed += change(text.slice(at, at + CHARACTERS_AT_ONCE))
  }
  return changed
}

/** Joins any number of parts, and holds only a few of them apart. */
export class TextBuilder {
  #joined = ''
  #parts: string[] = []

  add(part: string): void {
    if (this.#parts.push(part) < PARTS_AT_ONCE) return
    this.#joined += this.#parts.join('')
    this.#parts = []
  }

  get text(): string {
    return this.#joined + this.#parts.join('')
  }
}

/**
 * By how much one record has become longer in being rewritten. In an array, `1` may become a whole
 * timestamp, and each level of nesting doubles every backslash.
 */
export class Growth {
  characters = 0

  /** Gives `after`, which takes the place of `before`. */
  count(before: string, after: string): string {
    this.characters += after.length - before.length
    if (this.characters <= MAX_GROWTH) return after
    throw new BadValue(
      `as its values are rewritten, the record grows by more than ${MAX_GROWTH} characters, ` +
        'the most that the heap can hold',
      'RECORD_TOO_LARGE',
    )
  }
}
