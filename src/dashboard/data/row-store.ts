import { stringifyExact } from '../../../core/json/stringify-exact.js'
import type { Row } from '../model/source.js'

const MAX_ROWS = 100_000
const MAX_LIVE_ROWS = 10_000
/** Roughly: the size of the kept rows' text. */
const MAX_CHARACTERS = 40_000_000
/** What a number or a boolean counts as. */
const SCALAR_CHARACTERS = 8

function sizeOf(row: Row): number {
  let size = 0
  for (const value of Object.values(row)) {
    if (typeof value === 'string') size += value.length
    else if (typeof value === 'object') size += stringifyExact(value).length
    else size += SCALAR_CHARACTERS
  }
  return size
}

/**
 * The rows that the grid can show: the first of a stream, or the newest of a live one, where an
 * update replaces its row.
 */
export class RowStore {
  received = 0
  /** Whether some rows are not kept. */
  partial = false
  #rows: Row[] | undefined = []
  #size = 0
  readonly #byKey = new Map<string, Row>()

  /** A live stream has a `key`, which is empty if its rows do not show one. */
  constructor(private readonly key?: readonly string[]) {}

  get rows(): readonly Row[] {
    this.#rows ??= [...this.#byKey.values()].reverse()
    return this.#rows
  }

  add(row: Row): void {
    this.received++
    if (this.key) {
      const id = this.key.length > 0 ? this.key.map((name) => row[name]) : this.received
      return this.#upsert(row, stringifyExact(id))
    }
    this.partial ||= this.rows.length >= MAX_ROWS || this.#size > MAX_CHARACTERS
    if (this.partial) return
    this.#size += sizeOf(row)
    this.#rows?.push(row)
  }

  #upsert(row: Row, id: string): void {
    this.#forget(id)
    this.#byKey.set(id, row)
    this.#size += sizeOf(row)
    this.#rows = undefined
    if (this.#byKey.size <= MAX_LIVE_ROWS && this.#size <= MAX_CHARACTERS) return
    this.partial = true
    // Many at once, because finding a map's first entry gets slower with each one deleted.
    for (const oldest of [...this.#byKey.keys()].slice(0, Math.ceil(this.#byKey.size / 10))) {
      this.#forget(oldest)
    }
  }

  #forget(id: string): void {
    const row = this.#byKey.get(id)
    if (row) this.#size -= sizeOf(row)
    this.#byKey.delete(id)
  }
}
