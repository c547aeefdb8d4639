// What must stay true: the results that are kept or are being sent, by all watches of the process,
// take no more than one bound. Room is made by dropping the oldest that nobody is being sent.

import { RowstreamError } from '../../core/errors.js'
import type { Format } from '../formats/format.js'
import type { Result } from './result.js'

interface Entry {
  bytes: number
  /** How many subscribers are being sent it. */
  loans: number
  /** Whether its feed has let go of it. */
  isReleased: boolean
}

export function noRoom(maxBytes: number): RowstreamError {
  return new RowstreamError(
    'TOO_MANY_STREAMS',
    `The server is at its limit of ${maxBytes} bytes for watched results that are being sent.`,
  )
}

class ResultStore {
  /** The oldest first. */
  readonly #entries = new Map<Result, Entry>()
  #bytes = 0

  has(result: Result): boolean {
    return this.#entries.has(result)
  }

  /** Says whether there was room. If not, the result has lost its rows. */
  keep(result: Result, maxBytes: number): boolean {
    const entry = { bytes: 0, loans: 0, isReleased: false }
    if (!this.#grow(entry, result.size, maxBytes)) {
      result.dropRows()
      return false
    }
    this.#entries.set(result, entry)
    return true
  }

  /** The result is dropped as soon as nobody is being sent it. */
  release(result: Result): void {
    const entry = this.#entries.get(result)
    if (!entry) return
    entry.isReleased = true
    if (entry.loans === 0) this.#drop(result, entry)
  }

  /** The bytes of a result that is kept. They count until they are given back. */
  lend(result: Result, format: Format, maxBytes: number): Buffer {
    const entry = this.#entries.get(result) as Entry
    entry.loans++
    if (result.needsCopyFor(format) && !this.#grow(entry, result.size, maxBytes)) {
      this.giveBack(result)
      throw noRoom(maxBytes)
    }
    return result.in(format)
  }

  giveBack(result: Result): void {
    const entry = this.#entries.get(result) as Entry
    entry.loans--
    if (entry.loans === 0 && entry.isReleased) this.#drop(result, entry)
  }

  #grow(entry: Entry, bytes: number, maxBytes: number): boolean {
    for (const [result, other] of this.#entries) {
      if (this.#bytes + bytes <= maxBytes) break
      if (other.loans === 0) this.#drop(result, other)
    }
    if (this.#bytes + bytes > maxBytes) return false
    this.#bytes += bytes
    entry.bytes += bytes
    return true
  }

  #drop(result: Result, entry: Entry): void {
    this.#entries.delete(result)
    this.#bytes -= entry.bytes
    result.dropRows()
  }
}

export const resultStore = new ResultStore()
