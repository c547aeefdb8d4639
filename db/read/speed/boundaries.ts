// A boundary is a place in the order, given by values for its first terms. No row need have them.
// Where boundaries stand decides only how even the pages are: the rows up to a boundary and the
// rows after it are always all the rows, each once.

import { eachRow } from '../../connection/executor.js'
import type { Statement } from '../../connection/statement.js'
import {
  numbered,
  orderClause,
  type OrderTerm,
  type Selection,
  textOf,
} from '../../sql/selection.js'
import { selectSql } from '../keyset-walk.js'
import type { Plan } from '../plan.js'
import { allAfter, type Position, rowComparison, valueBinder } from '../position.js'
import type { RunningRead } from '../running-read.js'

export interface Boundary {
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

/** Sets each boundary about a page after the last. */
export class Boundaries {
  #guessesLeft: number
  /** By how much the first term has lately changed from row to row. */
  #step: number | undefined
  #last: { value: bigint; rows: number } | undefined
  readonly #bits: number

  constructor(private readonly running: RunningRead) {
    this.#bits = INTEGER_BITS.get(running.plan.selection.order[0]?.type.sql) ?? 0
    this.#guessesLeft = this.#bits > 0 ? MAX_BAD_GUESSES : 0
  }

  /** Whether one more ordinary page would let boundaries be guessed rather than searched for. */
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

  /** Records that a page did not reach this boundary. */
  missed({ searchMs }: Boundary): void {
    if (searchMs === undefined) this.#guessesLeft--
  }

  /** A boundary about `rows` after `from`. There is none near the end. */
  async after(from: Position, rows: number, signal: AbortSignal): Promise<Boundary | undefined> {
    const distance = this.#guessesLeft > 0 ? Math.round((this.#step ?? 0) * rows) : 0
    const isOnward = this.running.plan.selection.order[0].descending ? distance < 0 : distance > 0
    if (isOnward && Math.abs(distance) >= MIN_VALUES) return this.#guess(from, distance)
    return this.#search(from, rows, signal)
  }

  /** An integer key is taken to go on as densely as it has. That costs PostgreSQL nothing. */
  #guess([first]: Position, distance: number): Boundary | undefined {
    const value = BigInt(first as string) + BigInt(distance)
    const fitsItsType = BigInt.asIntN(this.#bits, value) === value
    return fitsItsType ? { position: [String(value)] } : undefined
  }

  /** PostgreSQL skips along the index. */
  async #search(from: Position, rows: number, signal: AbortSignal): Promise<Boundary | undefined> {
    const { executor, plan } = this.running
    const found: Position[] = []
    const sink = eachRow((position) => found.push(position))
    const started = performance.now()
    await executor.run([{ ...boundaryAfter(plan.selection, from, rows), sink }], {
      signal,
      purpose: 'page',
      disable: plan.paging.disable,
    })
    const [position] = found
    return position && { position, searchMs: performance.now() - started }
  }
}

/** A statement that gives the boundary `rows` after `from`, unless fewer are left. */
function boundaryAfter(selection: Selection, from: Position, rows: number): Statement {
  const { order, callerInput } = selection
  const terms = order.slice(0, leadingRun(order))
  const parameters = selection.parameters.copy()
  const after = rowComparison(order, 0, Math.min(from.length, terms.length) - 1)
  const skipping = selectSql(
    selection,
    numbered(terms.map(({ sql }) => sql)),
    [after(valueBinder(order, from, parameters))],
    `${orderClause(terms)} offset ${rows - 1} limit 1`,
  )
  const texts = terms.map((_, index) => textOf(`boundary.c${index}`))
  return {
    sql: `select ${texts.join(', ')} from (${skipping}) as boundary`,
    ...parameters,
    callerInput,
  }
}

/** At most `size` of the rows after `from` and up to `boundary`. Only for a proven key. */
export function pageBetween(
  { selection, shape }: Plan,
  from: Position,
  boundary: Position,
  size: number,
): Statement {
  const { order, callerInput } = selection
  const parameters = selection.parameters.copy()
  const start = valueBinder(order, from, parameters)
  const end = valueBinder(order, boundary, parameters)
  const run = leadingRun(order)
  // Where no one comparison will do, the first is for the index and the second is exact.
  const after =
    from.length <= run
      ? [rowComparison(order, 0, from.length - 1)]
      : [rowComparison(order, 0, run - 1, 'from'), allAfter(order, from)]
  const conditions = [
    ...after.map((range) => range(start)),
    rowComparison(order, 0, boundary.length - 1, 'upTo')(end),
  ]
  const tail = `${orderClause(order)} limit ${size}`
  const sql = selectSql(selection, shape.selectList, conditions, tail, size)
  return { sql, ...parameters, callerInput }
}

/** How many of the order's first terms can be compared at once, whatever their values. */
function leadingRun(terms: readonly OrderTerm[]): number {
  const fitsInRow = ({ type }: OrderTerm): boolean => !type.operators && !type.structured
  const [first] = terms
  if (!fitsInRow(first)) return 1
  const follows = (term: OrderTerm): boolean =>
    fitsInRow(term) && !term.nullable && term.descending === first.descending
  const end = terms.findIndex((term, index) => index > 0 && !follows(term))
  return end < 0 ? terms.length : end
}
