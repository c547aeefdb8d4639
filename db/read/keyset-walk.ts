import { comparable } from '../catalog/column-types.js'
import { RowstreamError } from '../../core/errors.js'
import { eachRow } from '../connection/link.js'
import type { Statement } from '../wire/exchange.js'
import {
  anyOf,
  type Condition,
  type KeyTerm,
  lookalikes,
  type Position,
  rangesAfter,
  sameAs,
  valueBinder,
} from './position.js'
import { orderClause, type Selection, whereClause } from '../sql/selection.js'

/** Where a read stands in its order, and the SQL that goes on from there. */
export class KeysetWalk {
  #position: Position
  /** What is left to read, in order; `undefined` stands for everything. */
  #ranges: (Condition | undefined)[]
  #remaining: number
  #offset: number
  /** Whether the position is the caller's, so that a value which does not fit is the caller's mistake. */
  #given: boolean
  /** Whether unread rows might tie with the position. */
  #amongTies: boolean

  constructor(
    private readonly selection: Selection,
    private readonly terms: readonly KeyTerm[],
    private readonly selectList: string,
    start?: Position,
  ) {
    this.#position = start ?? []
    this.#ranges = start ? rangesAfter(terms, start) : [undefined]
    this.#remaining = selection.limit ?? Infinity
    this.#offset = selection.offset ?? 0
    this.#given = this.#amongTies = start !== undefined
    // An offset counts across ranges, and even a read of nothing runs one statement.
    if (start && (this.#offset > 0 || this.#ranges.length === 0))
      this.#ranges = [anyOf(this.#ranges as Condition[])]
  }

  get finished(): boolean {
    return this.#ranges.length === 0
  }

  /** The next page of at most `size` rows; more only if rows tie with its last one. With `skip`, one further on. */
  page(size: number, skip = 0): Statement {
    const rows = Math.min(size, this.#remaining)
    const withTies = this.selection.unique === 'claimed' && rows < this.#remaining
    return this.#select(
      this.#ranges[0],
      withTies ? ` fetch first ${rows} rows with ties` : ` limit ${rows}`,
      skip,
    )
  }

  /** A page from a row that the walk has yet to reach. Only for a proven key and no limit. */
  pageAfter(position: Position, size: number): Statement {
    return this.#statement(
      this.selectList,
      rangesAfter(this.terms, position)[0],
      `${orderClause(this.terms)} limit ${size}`,
      position,
    )
  }

  /** All that is left, in one statement. */
  rest(): Statement {
    const condition = this.#ranges[0] && anyOf(this.#ranges as Condition[])
    return this.#select(condition, this.#remaining === Infinity ? '' : ` limit ${this.#remaining}`)
  }

  /** Statements that fail if going on from the position could skip or repeat rows. There are none if that cannot happen. */
  checks(): Statement[] {
    if (!this.#amongTies) return []
    const given = this.#given
    const refuseAny = (condition: Condition, skip: number, message: string): Statement => ({
      sink: eachRow(() => {
        throw new RowstreamError(given ? 'NOT_RESUMABLE' : 'ORDER_NOT_UNIQUE', message, {
          hint: 'End the order with plain columns that are unique in the result.',
        })
      }),
      ...this.#statement("'found'::text", condition, ` offset ${skip} limit 1`),
    })
    const tied = `Several rows share the key ${given ? 'in _after' : 'at which the read must go on'}, so some might be lost.`
    return [
      ...(this.selection.unique === 'claimed'
        ? [refuseAny(sameAs(this.terms, this.#position), 1, tied)]
        : []),
      ...lookalikes(this.terms, this.#position).map((condition) =>
        refuseAny(condition, 0, 'The JSON in _after stands for more than one value of its column.'),
      ),
    ]
  }

  /** Records that a page of `size` gave `rows`, the last at `last`. It is `whole` unless it was cut short or failed. */
  advance(size: number, rows: number, whole: boolean, last: () => Position): void {
    const exhausted = whole && rows < Math.min(size, this.#remaining)
    this.#remaining -= rows
    if (rows > 0) this.#offset = 0
    if (whole) this.#amongTies = false
    if (whole && this.#remaining <= 0) {
      this.#ranges = []
    } else if (exhausted) {
      this.#ranges.shift()
    } else if (rows > 0) {
      this.#position = last()
      this.#ranges = rangesAfter(this.terms, this.#position)
      this.#given = false
      this.#amongTies = !whole
    }
  }

  #select(condition: Condition | undefined, limit: string, skip = 0): Statement {
    const offset = this.#offset + skip
    const [term, ...others] = this.terms
    if (skip > 0 && condition && others.length === 0 && !term.nullable) {
      // A subquery for the key alone can skip along the index, without a visit to the table for each row.
      const lastSkipped: Condition = (value) =>
        `(${this.#sql(comparable(term.sql, term.type), condition(value), `${orderClause(this.terms)} offset ${offset - 1} limit 1`)})`
      return this.#statement(
        this.selectList,
        (value) => condition(() => lastSkipped(value)),
        `${orderClause(this.terms)}${limit}`,
      )
    }
    return this.#statement(
      this.selectList,
      condition,
      `${orderClause(this.terms)}${offset > 0 ? ` offset ${offset}` : ''}${limit}`,
    )
  }

  #statement(
    list: string,
    condition: Condition | undefined,
    tail: string,
    position = this.#position,
  ): Statement {
    const parameters = this.selection.parameters.copy()
    const range =
      condition?.(
        valueBinder(this.terms, position, parameters, this.#given ? '_after' : undefined),
      ) ?? this.selection.floor
    return { sql: this.#sql(list, range, tail), ...parameters, blame: this.selection.blame }
  }

  #sql(list: string, range: string | undefined, tail: string): string {
    const { from, where } = this.selection
    return `select ${list} from ${from}${whereClause(range ? [...where, range] : where)}${tail}`
  }
}
