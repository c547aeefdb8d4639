// A fence is a place in the order, given by values for its first terms. No row need have them.
// Where fences stand decides only how even the pages are: the rows up to a fence and the rows
// after it are always all the rows, each once.

import { eachRow } from '../connection/executor.js'
import type { Position } from './position.js'
import type { RunningRead } from './running-read.js'

export interface Fence {
  position: Position
  /** How long PostgreSQL took to find it, unless it was guessed. */
  searchMs?: number
}

const INTEGER_BITS = new Map([
  ['pg_catalog.int2', 16],
  ['pg_catalog.int4', 32],
  ['pg_catalog.int8', 64],
])
/** With fewer values of the first term to a page, too many rows share each. */
const MIN_VALUES = 20
const MAX_BAD_GUESSES = 2

/** Sets each fence about a page after the last. */
export class Fences {
  #guessesLeft: number
  /** By how much the first term has lately changed from row to row. */
  #step: number | undefined
  #last: { value: bigint; rows: number } | undefined
  readonly #bits: number

  constructor(private readonly running: RunningRead) {
    this.#bits = INTEGER_BITS.get(running.plan.selection.order[0]?.type.sql) ?? 0
    this.#guessesLeft = this.#bits > 0 ? MAX_BAD_GUESSES : 0
  }

  /** Whether one more ordinary page would let fences be guessed rather than searched for. */
  get awaitsDensity(): boolean {
    return this.#guessesLeft > 0 && this.#step === undefined
  }

  /** Records that the read has come to `position` with so many rows in all. */
  observe([first]: Position, rows: number): void {
    if (this.#guessesLeft <= 0 || typeof first !== 'string') return
    const value = BigInt(first)
    const last = this.#last
    if (last && rows > last.rows) this.#step = Number(value - last.value) / (rows - last.rows)
    this.#last = { value, rows }
  }

  /** Records that a page did not reach this fence. */
  missed({ searchMs }: Fence): void {
    if (searchMs === undefined) this.#guessesLeft--
  }

  /** A fence about `rows` after `from`. There is none near the end. */
  async after(from: Position, rows: number, signal: AbortSignal): Promise<Fence | undefined> {
    const distance = this.#guessesLeft > 0 ? Math.round((this.#step ?? 0) * rows) : 0
    const isOnward = this.running.plan.selection.order[0].descending ? distance < 0 : distance > 0
    if (isOnward && Math.abs(distance) >= MIN_VALUES) return this.#guess(from, distance)
    return this.#search(from, rows, signal)
  }

  /** An integer key is taken to go on as densely as it has. That costs PostgreSQL nothing. */
  #guess([first]: Position, distance: number): Fence | undefined {
    const value = BigInt(first as string) + BigInt(distance)
    const fitsItsType = BigInt.asIntN(this.#bits, value) === value
    return fitsItsType ? { position: [String(value)] } : undefined
  }

  /** PostgreSQL skips along the index. */
  async #search(from: Position, rows: number, signal: AbortSignal): Promise<Fence | undefined> {
    const { executor, plan, walk } = this.running
    const found: Position[] = []
    const sink = eachRow((position) => found.push(position))
    const started = performance.now()
    await executor.run([{ ...walk.fenceAfter(from, rows), sink }], {
      signal,
      lane: 'page',
      disable: plan.paging.disable,
    })
    const [position] = found
    return position && { position, searchMs: performance.now() - started }
  }
}
