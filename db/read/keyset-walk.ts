import { isDeepStrictEqual } from 'node:util'
import { RowstreamError } from '../../core/errors.js'
import { POSITION_LABEL } from '../../core/query/pairs.js'
import { eachRow } from '../connection/executor.js'
import type { Statement } from '../connection/statement.js'
import { fromClause, orderClause, type Selection } from '../sql/selection.js'
import {
  allAfter,
  lookalikes,
  type Position,
  type Range,
  rangesAfter,
  sameAs,
  valueBinder,
} from './position.js'
import type { Read } from './read-options.js'
import { joinsLate, lateJoinSql } from './speed/late-join.js'

/** JIT compiles each term several times over, which can take minutes and cannot be cancelled. */
const MAX_TERMS_FOR_JIT = 8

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
  #standing: Position | undefined
  /** An earlier position, renewed ever more rarely, by which a circle of any length is found. */
  #landmark: Position = []
  #moves = 0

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
   * Where the walk stands, if no row beyond it has been read. It is unknown before the first row,
   * and after a page that exhausted its range.
   */
  get standing(): Position | undefined {
    return this.#standing
  }

  /** The next page of at most `size` rows; more only if rows tie with its last one. */
  page(size: number): Statement {
    const rows = Math.min(size, this.#remaining)
    const withTies = this.#selection.unique === 'claimed' && rows < this.#remaining
    const limit = withTies ? ` fetch first ${rows} rows with ties` : ` limit ${rows}`
    return this.#rows(this.#ranges[0], limit, rows)
  }

  /**
   * The next `size` rows in one statement, whichever ranges they are in. Each range has its own
   * subquery, so that it can start in an index. The select list sees only the rows that these give,
   * so the selection can have no joins.
   */
  wholePage(size: number): Statement {
    const tail = `${this.#orderBy} limit ${size}`
    const { alias = 't' } = this.#selection.source
    return this.#bound((value) => {
      const ranges = this.#ranges.map(
        (range) =>
          `(${selectSql(this.#selection, `${alias}.*`, range ? [range(value)] : [], tail)})`,
      )
      return `select ${this.selectList} from (${ranges.join(' union all ')}) as ${alias}${tail}`
    })
  }

  /** Records that all rows up to a boundary or a row have been read. */
  moveTo(position: Position): void {
    if ([this.#position, this.#landmark].some((known) => isDeepStrictEqual(known, position))) {
      throw new RowstreamError(
        'ORDER_NOT_UNIQUE',
        'The read came back to a key that it had passed, so it would repeat rows for ever.',
        { hint: 'Order by columns whose values PostgreSQL reads back exactly from their text.' },
      )
    }
    this.#moves++
    if (Number.isInteger(Math.log2(this.#moves))) this.#landmark = position
    this.#position = position
    this.#standing = position
    this.#ranges = rangesAfter(this.#selection.order.slice(0, position.length), position)
    this.#isCallers = false
  }

  /** All rows in one statement, for a walk that has read none. */
  rest(): Statement {
    const range = this.#ranges[0] && allAfter(this.#selection.order, this.#position)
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
      this.#standing = undefined
    } else if (rows > 0) {
      this.moveTo(last())
      this.#amongTies = !whole
    }
  }

  /** An offset counts across ranges, and even a read of nothing runs one statement. */
  #firstRanges(start: Position): Range[] {
    const { order } = this.#selection
    const ranges = rangesAfter(order, start)
    return this.#offset > 0 || ranges.length === 0 ? [allAfter(order, start)] : ranges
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

  #rows(range: Range | undefined, limit: string, pageRows?: number): Statement {
    const skipping = this.#offset > 0 ? ` offset ${this.#offset}` : ''
    return this.#statement(this.selectList, range, this.#orderBy + skipping + limit, pageRows)
  }

  #statement(list: string, range: Range | undefined, tail: string, pageRows?: number): Statement {
    return this.#bound((value) => {
      const condition = range ? range(value) : this.#floor
      return selectSql(this.#selection, list, condition ? [condition] : [], tail, pageRows)
    })
  }

  /** A statement whose SQL may name the position's values. */
  #bound(write: (value: (term: number) => string) => string): Statement {
    const { order, callerInput } = this.#selection
    const parameters = this.#selection.parameters.copy()
    const label = this.#isCallers ? POSITION_LABEL : undefined
    const sql = write(valueBinder(order, this.#position, parameters, label))
    const withoutJit = this.#selection.withoutJit || order.length > MAX_TERMS_FOR_JIT
    return { sql, ...parameters, callerInput, withoutJit }
  }
}

/** `tail` orders and limits the rows. `pageRows` is how many are expected, if they are a page. */
export function selectSql(
  selection: Selection,
  list: string,
  conditions: readonly string[],
  tail: string,
  pageRows = 0,
): string {
  if (joinsLate(selection, pageRows)) return lateJoinSql(selection, list, conditions, tail)
  return `select ${list} ${fromClause(selection, ...conditions)}${tail}`
}
