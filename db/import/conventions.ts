// `1,234` and `03/04/2024` mean different things in different countries. This rewrites an upload's
// numbers and dates so that PostgreSQL can read them in only one way. All values of one upload must
// follow the same convention, and one that nothing settles is refused.
import { shown } from '../../core/errors.js'
import { withPlainClock, YEAR_NOT_FIRST } from '../../core/text/dates.js'
import { namesMonthButNoYear } from '../../core/text/time-components.js'
import { Convention, type ConventionOption, type Guess } from './convention.js'
import { COUNTED_WAYS, countedDate, type CountedWay } from './counted-dates.js'
import { checkScalarLength } from './long-text.js'
import { BadValue, type Place } from './upload.js'

export const DECIMAL_WAYS = ['point', 'comma'] as const
const DAY_MONTH_WAYS = ['dmy', 'mdy'] as const
export const DATE_WAYS = [...DAY_MONTH_WAYS, ...COUNTED_WAYS] as const
type DecimalWay = (typeof DECIMAL_WAYS)[number]
type DayMonthWay = (typeof DAY_MONTH_WAYS)[number]

/** What the user has said about an upload's numbers and dates. */
export interface ConventionOptions {
  decimal: ConventionOption<DecimalWay>
  dates: ConventionOption<DayMonthWay | CountedWay>
}

const MARKS = { '.': 'point', ',': 'comma' } as const
type Mark = keyof typeof MARKS

const INTEGER = /^-?\d+$/
/** Digits, perhaps in groups of three, and perhaps a fraction. */
const NUMBER =
  /^([+-]?)(\d*|[1-9]\d{0,2}([.,'’\s])\d{3}(?:\3\d{3})*)(?:([.,])(\d+))?([eE][+-]?\d+)?$/
/** As in 1,234, where the mark may set off thousands or a fraction. */
const EITHER_NUMBER = /^[+-]?[1-9]\d{0,2}([.,])\d{3}$/

const GROUP_DIGITS = 3

const MONTHS = 12
const ISO_MOMENT = /^\d{4}-\d\d-\d\d(?:[T ]\d\d:[\d:.+Z-]{2,40})?$/
const STARTS_WITH_ISO_DATE = /^\d{4}-\d\d-\d\d/
const DAY_AND_MONTH = /^(\d{1,2})([/.-]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?:,?( .*|T.*))?$/
/** As in 20240331T0230. */
const COMPACT_DATE = /^(\d{4})(\d\d)(\d\d)(?=[T ]\d)/
const BARE_NUMBER = /^-?\d+(\.\d+)?(e[+-]?\d+)?$/i
/** As in 20240331. */
const DATE_IN_DIGITS = /^\d{8}$/

function ambiguousDate(text: string, problem: string): BadValue {
  return new BadValue(`${shown(text)} ${problem}. Write it as YYYY-MM-DD`, 'AMBIGUOUS_VALUE')
}

/** How one upload writes its numbers and dates. */
export class Conventions {
  /** Of the value being read. Whoever reads keeps it up to date. */
  readonly place: Place = {}
  /** Guesses that the user should know of. */
  readonly notes = new Set<string>()
  readonly isDecimalGiven: boolean
  /** Nothing in a file of one column, which has none to tell its origin by. */
  delimiter: string | undefined = ','
  readonly #counted: CountedWay | undefined
  readonly #datesName: string
  readonly #decimal: Convention<DecimalWay>
  readonly #dates: Convention<DayMonthWay>
  /** Values are read on trial only if they can be taken back, as in a transaction. */
  readonly #revocable: boolean

  constructor({ decimal, dates }: ConventionOptions, { revocable }: { revocable: boolean }) {
    this.#decimal = new Convention(decimal, DECIMAL_WAYS, 'which mark is the decimal one')
    this.#dates = new Convention(
      { name: dates.name, given: DAY_MONTH_WAYS.find((way) => way === dates.given) },
      DAY_MONTH_WAYS,
      'which number is the day and which the month',
    )
    this.#revocable = revocable
    this.#counted = COUNTED_WAYS.find((way) => way === dates.given)
    this.#datesName = dates.name
    this.isDecimalGiven = decimal.given !== undefined
  }

  /**
   * With a decimal point and no grouping. What is not written like a number is left for its reader
   * to refuse. `scale` is how many decimal places the number can have.
   */
  number(original: string, scale = Infinity): string {
    if (INTEGER.test(original)) return original
    checkScalarLength(original)
    const text = original.trim().replace('−', '-')
    const either = EITHER_NUMBER.exec(text)?.[1] as Mark | undefined
    if (either) return text.replace(either, this.#isDecimalMark(either, text, scale) ? '.' : '')

    const [, sign, whole, group, mark, fraction, exponent = ''] = NUMBER.exec(text) ?? []
    if (!whole && !fraction) return text
    if (mark && mark === group) return text
    if (mark) this.#decimal.shownBy(text, MARKS[mark as Mark])
    else if (group === '.') this.#decimal.shownBy(text, 'comma')
    else if (group === ',') this.#decimal.shownBy(text, 'point')

    const minus = sign === '-' ? sign : ''
    const digits = group ? whole.replaceAll(group, '') : whole || '0'
    const decimals = mark ? `.${fraction}` : ''
    return minus + digits + decimals + exponent
  }

  /** With the year first, or the month as a word. */
  date(original: string): string {
    if (ISO_MOMENT.test(original)) return original
    checkScalarLength(original)
    const text = withPlainClock(original.trim().replace(COMPACT_DATE, '$1-$2-$3'), {
      afterDate: true,
    })
    if (BARE_NUMBER.test(text)) return this.#countedDate(text)
    if (STARTS_WITH_ISO_DATE.test(text)) return text

    const [, first, mark, second, year, time = ''] = DAY_AND_MONTH.exec(text) ?? []
    const lacksFullYear = year ? year.length === 2 : namesMonthButNoYear(text)
    if (lacksFullYear) {
      throw ambiguousDate(text, 'has no full year, so it can be read in several ways')
    }
    if (!year) {
      if (!YEAR_NOT_FIRST.test(text)) return text
      throw ambiguousDate(text, 'is not a date that can be read in only one way')
    }
    const way = this.#dayMonthWay(text, Number(first), Number(second), mark)
    const [day, month] = way === 'dmy' ? [first, second] : [second, first]
    return `${year}-${month.padStart(2, '0')}-${day.padStart(2, '0')}${time}`
  }

  /** Whether `date` makes a time in UTC of it, whatever the upload's zone. */
  isSinceEpoch(original: string): boolean {
    const countsFromEpoch = this.#counted !== undefined && this.#counted !== 'excel'
    return countsFromEpoch && BARE_NUMBER.test(original.trim())
  }

  /** Throws if a value was read on a trial that nothing bore out. */
  finish(): void {
    const note = this.#decimal.finish()
    if (note) this.notes.add(note)
    this.#dates.finish()
  }

  #isDecimalMark(mark: Mark, text: string, scale: number): boolean {
    const guess = this.#decimalGuess(mark, text, scale)
    const mayGuess = this.#revocable || guess.presumed
    return this.#decimal.choose(text, this.place, mayGuess ? guess : undefined) === MARKS[mark]
  }

  /** For a number such as 1,234 or 1.234. */
  #decimalGuess(mark: Mark, text: string, scale: number): Guess<DecimalWay> {
    const hasRoom = scale >= GROUP_DIGITS
    // Spreadsheets write semicolons where the comma is the decimal mark.
    if (this.delimiter === ';') {
      return { way: 'comma', presumed: mark === '.' && scale === 0 && !text.endsWith('.000') }
    }
    if (mark === ',') return { way: 'point', presumed: !hasRoom }
    // Plain CSV and JSON have the point, but an integer is seldom written with three zeros after it.
    if (this.delimiter !== undefined) {
      return { way: 'point', presumed: this.delimiter === ',' && scale !== 0 }
    }
    const note =
      'The point in numbers such as 1.234 was read as the decimal mark. ' +
      'If it sets off thousands, set _decimal=comma.'
    return { way: 'point', presumed: hasRoom, note }
  }

  #countedDate(text: string): string {
    if (this.#counted) return countedDate(text, this.#counted)
    if (DATE_IN_DIGITS.test(text)) return text
    const choices = COUNTED_WAYS.map((way) => `${this.#datesName}=${way}`).join(' or ')
    throw new BadValue(
      `${shown(text)} is not a date that can be read in only one way. Settle it with ${choices}`,
      'AMBIGUOUS_VALUE',
    )
  }

  #dayMonthWay(text: string, first: number, second: number, mark: string): DayMonthWay {
    if (first > MONTHS && second > MONTHS) throw new BadValue(`${shown(text)} has no month`)
    if (first > MONTHS || second > MONTHS) {
      const way = first > MONTHS ? 'dmy' : 'mdy'
      this.#dates.shownBy(text, way)
      return way
    }
    // Both ways give the same day.
    if (first === second) return 'dmy'
    const guess: Guess<DayMonthWay> = { way: mark === '/' ? 'mdy' : 'dmy', presumed: false }
    return this.#dates.choose(text, this.place, this.#revocable ? guess : undefined)
  }
}
