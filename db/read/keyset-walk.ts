import { RowstreamError } from '../../core/errors.js'
import { POSITION_LABEL } from '../../core/query/pairs.js'
import { comparable } from '../catalog/column-types.js'
import { eachRow } from '../connection/link.js'
import { fromClause, orderClause, type Selection } from '../sql/selection.js'
import type { Statement } from '../wire/exchange.js'
import { joinsLate, lateJoinSql } from './late-join.js'
import {
  anyOf,
  lookalikes,
  type Position,
  type Range,
  rangesAfter,
  sameAs,
  valueBinder,
} from './position.js'
import type { Read } from './read-options.js'

/** Where a read stands in its order, and the SQL that goes on from there. */
export class KeysetWalk {
  readonly #selection: Selection
  readonly #orderBy: string
  readonly #floor: string | undefined
  #position: Position
  /** What is left to read, in order; `undefined` stands for everything. */
  #ranges: (Range | undefined)[]
  #remaining: number
  #offset: number
  /**
   * Whether the position is the caller's, so that a value which does not fit is the caller's
   * mistake.
   */
  #isCallers: boolean
  /** Whether unread rows might tie with the position. */
  #amongTies: boolean

  constructor(
    { selection, options }: Read,
    private readonly selectList: string,
    start?: Position,
  ) {
    this.#selection = selection
    this.#orderBy = orderClause(selection.order)
    this.#floor = options.liveBatch?.floor
    this.#position = start ?? []
    this.#remaining = selection.limit ?? Infinity
    this.#offset = selection.offset ?? 0
    this.#isCallers = start !== undefined
    this.#amongTies = start !== undefined
    this.#ranges = start ? this.#firstRanges(start) : [undefined]
  }

  get finished(): boolean {
    return this.#ranges.length === 0
  }

  /**
   * The next page of at most `size` rows; more only if rows tie with its last one. With `skip`, one
   * further on.
   */
  page(size: number, skip = 0): Statement {
    const rows = Math.min(size, this.#remaining)
    const withTies = this.#selection.unique === 'claimed' && rows < this.#remaining
    const limit = withTies ? ` fetch first ${rows} rows with ties` : ` limit ${rows}`
    return this.#rows(this.#ranges[0], limit, { skip, late: joinsLate(this.#selection, rows) })
  }

  /** A page from a row that the walk has yet to reach. Only for a proven key and no limit. */
  pageAfter(position: Position, size: number): Statement {
    const [range] = rangesAfter(this.#selection.order, position)
    const late = joinsLate(this.#selection, size)
    const tail = `${this.#orderBy} limit ${size}`
    return this.#statement(this.selectList, range, tail, { position, late })
  }

  /** All that is left, in one statement. */
  rest(): Statement {
    const range = this.#ranges[0] && anyOf(this.#ranges as Range[])
    return this.#rows(range, this.#remaining === Infinity ? '' : ` limit ${this.#remaining}`)
  }

  /**
   * Statements that fail if going on from the position could skip or repeat rows. There are none if
   * that cannot happen.
   */
  checks(): Statement[] {
    if (!this.#amongTies) return []
    const { order, unique } = this.#selection
    const checks: Statement[] = []
    if (unique === 'claimed') {
      const which = this.#isCallers ? `in ${POSITION_LABEL}` : 'at which the read must go on'
      checks.push(
        this.#atMost(
          1,
          sameAs(order, this.#position),
          `Several rows share the key ${which}, so some might be lost.`,
        ),
      )
    }
    for (const range of lookalikes(order, this.#position)) {
      checks.push(
        this.#atMost(
          0,
          range,
          `The JSON in ${POSITION_LABEL} stands for more than one value of its column.`,
        ),
      )
    }
    return checks
  }

  /**
   * Records that a page of `size` gave `rows`, the last at `last`. It is `whole` unless it was cut
   * short or failed.
   */
  advance(size: number, rows: number, whole: boolean, last: () => Position): void {
    const exhaustedItsRange = whole && rows < Math.min(size, this.#remaining)
    this.#remaining -= rows
    if (rows > 0) this.#offset = 0
    if (whole) this.#amongTies = false
    if (whole && this.#remaining <= 0) {
      this.#ranges = []
    } else if (exhaustedItsRange) {
      this.#ranges.shift()
    } else if (rows > 0) {
      this.#position = last()
      this.#ranges = rangesAfter(this.#selection.order, this.#position)
      this.#isCallers = false
      this.#amongTies = !whole
    }
  }

  /** An offset counts across ranges, and even a read of nothing runs one statement. */
  #firstRanges(start: Position): Range[] {
    const ranges = rangesAfter(this.#selection.order, start)
    return this.#offset > 0 || ranges.length === 0 ? [anyOf(ranges)] : ranges
  }

  /** A statement that fails with `message` if the range has more rows. */
  #atMost(rows: number, range: Range, message: string): Statement {
    const code = this.#isCallers ? 'NOT_RESUMABLE' : 'ORDER_NOT_UNIQUE'
    const sink = eachRow(() => {
      throw new RowstreamError(code, message, {
        hint: 'End the order with plain columns that are unique in the result.',
      })
    })
    return { sink, ...this.#statement("'found'::text", range, ` offset ${rows} limit 1`) }
  }

  #rows(range: Range | undefined, limit: string, { skip = 0, late = false } = {}): Statement {
    const offset = this.#offset + skip
    const [term, ...others] = this.#selection.order
    if (skip > 0 && range && others.length === 0 && !term.nullable) {
      // A subquery for the key alone can skip along the index, without a visit to the table for
      // each row.
      const afterSkipped: Range = (value) => {
        const lastSkipped = this.#sql(
          comparable(term.sql, term.type),
          range(value),
          `${this.#orderBy} offset ${offset - 1} limit 1`,
        )
        return range(() => `(${lastSkipped})`)
      }
      return this.#statement(this.selectList, afterSkipped, this.#orderBy + limit, { late })
    }
    const skipping = offset > 0 ? ` offset ${offset}` : ''
    return this.#statement(this.selectList, range, this.#orderBy + skipping + limit, { late })
  }

  #statement(
    list: string,
    range: Range | undefined,
    tail: string,
    { position = this.#position, late = false } = {},
  ): Statement {
    const { order, blame } = this.#selection
    const parameters = this.#selection.parameters.copy()
    const label = this.#isCallers ? POSITION_LABEL : undefined
    const condition = range ? range(valueBinder(order, position, parameters, label)) : this.#floor
    const sql = late
      ? lateJoinSql(this.#selection, list, condition ? [condition] : [], tail)
      : this.#sql(list, condition, tail)
    return { sql, ...parameters, blame }
  }

  #sql(list: string, condition: string | undefined, tail: string): string {
    const from = condition ? fromClause(this.#selection, condition) : fromClause(this.#selection)
    return `select ${list} ${from}${tail}`
  }
}
