import { YEAR_NOT_FIRST } from '../../core/text/dates.js'
import { shown } from '../../core/errors.js'
import { choiceValue, type QueryPairs } from '../../core/query/pairs.js'
import { BadValue, type Place } from './upload.js'

/**
 * One thing about a file that is either of two ways. An option settles it, or a value that can be read in only one.
 * Until then a value that reads both ways is taken on trial, and the upload fails unless a later one bears that out.
 */
class Convention<Way extends string> {
  #known: Way | undefined
  #trial: { way: Way; presumed: boolean; text: string; place: Place } | undefined

  constructor(
    private readonly option: string,
    private readonly ways: readonly Way[],
    private readonly question: string,
    private readonly given: Way | undefined,
  ) {}

  /** `text` can only be read in this way. */
  shownBy(text: string, way: Way): void {
    if (way !== (this.given ?? this.#known ?? way)) {
      throw new BadValue(
        `${shown(text)} does not fit ${this.given ? `${this.option}=${this.given}` : `the values before it, which say otherwise ${this.question}`}`,
      )
    }
    if (this.#trial && this.#trial.way !== way)
      throw this.#unsettled(this.#trial.text).at(this.#trial.place)
    this.#known = way
    this.#trial = undefined
  }

  /** The way to read `text`, which could be read in both. `likely` is the way to try, and whether it stands if nothing speaks against it. */
  choose(text: string, place: Place, likely?: { way: Way; presumed: boolean }): Way {
    const way = this.given ?? this.#known ?? this.#trial?.way
    if (way) return way
    if (!likely) throw this.#unsettled(text)
    this.#trial = { ...likely, text, place: { ...place } }
    return likely.way
  }

  finish(): void {
    if (this.#trial && !this.#trial.presumed)
      throw this.#unsettled(this.#trial.text).at(this.#trial.place)
  }

  #unsettled(text: string): BadValue {
    return new BadValue(
      `${shown(text)} does not say ${this.question}. Settle it with ${this.ways.map((way) => `${this.option}=${way}`).join(' or ')}`,
      'AMBIGUOUS_VALUE',
    )
  }
}

const MARKS = { '.': 'point', ',': 'comma' } as const
/** Digits, perhaps in groups of three, and perhaps a fraction. */
const NUMBER =
  /^([+-]?)(\d*|[1-9]\d{0,2}([.,'’\s])\d{3}(?:\3\d{3})*)(?:([.,])(\d+))?([eE][+-]?\d+)?$/
const EITHER_NUMBER = /^[+-]?[1-9]\d{0,2}([.,])\d{3}$/
const DAY_AND_MONTH = /^(\d{1,2})([/.-]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?:,?( .*|T.*))?$/
const COMPACT = /^(\d{4})(\d\d)(\d\d)[T ](\d\d)(\d\d)(?=\d\d)/
const DAY_MONTH_WAYS = ['dmy', 'mdy'] as const
const DECIMAL_WAYS = ['point', 'comma'] as const

/** As in 15-Jan-65. */
function namesMonthButNoYear(text: string): boolean {
  return /^[^:]*[a-z]/i.test(text) && /\d/.test(text) && !/(?<![\d:.+])\d{4}/.test(text)
}

/** How one upload writes its numbers and dates. */
export class Conventions {
  /** Of the value being read. Whoever reads keeps it up to date. */
  readonly place: Place = {}
  delimiter = ','
  readonly #decimal: Convention<'point' | 'comma'>
  readonly #dates: Convention<'dmy' | 'mdy'>

  /** Values are read on trial only if they are `revocable`, as in a transaction. */
  constructor(
    pairs: QueryPairs,
    private readonly revocable: boolean,
  ) {
    this.#decimal = new Convention(
      '_decimal',
      DECIMAL_WAYS,
      'which mark is the decimal one',
      choiceValue(pairs, '_decimal', DECIMAL_WAYS),
    )
    this.#dates = new Convention(
      '_dates',
      DAY_MONTH_WAYS,
      'which number is the day and which the month',
      choiceValue(pairs, '_dates', DAY_MONTH_WAYS),
    )
  }

  /** With a decimal point and no grouping. What is not written like a number is left for its reader to refuse. */
  number(original: string): string {
    if (/^-?\d+$/.test(original)) return original
    const text = original.trim().replace('−', '-')
    const either = EITHER_NUMBER.exec(text)?.[1] as keyof typeof MARKS | undefined
    if (either) {
      // Spreadsheets write semicolons where the comma is the decimal mark. Plain CSV and JSON have the point.
      const trial = {
        way: this.delimiter === ';' ? 'comma' : 'point',
        presumed: this.delimiter === ',' && either === '.',
      } as const
      return text.replace(
        either,
        this.#decimal.choose(
          text,
          this.place,
          this.revocable || trial.presumed ? trial : undefined,
        ) === MARKS[either]
          ? '.'
          : '',
      )
    }
    const [, sign, whole, group, mark, fraction, exponent = ''] = NUMBER.exec(text) ?? []
    if ((!whole && !fraction) || (mark && mark === group)) return text
    if (mark) this.#decimal.shownBy(text, MARKS[mark as keyof typeof MARKS])
    else if (group === '.' || group === ',')
      this.#decimal.shownBy(text, group === '.' ? 'comma' : 'point')
    return `${sign === '-' ? sign : ''}${group ? whole.replaceAll(group, '') : whole || '0'}${mark ? `.${fraction}` : ''}${exponent}`
  }

  /** With the year first, or the month as a word. */
  date(original: string): string {
    if (/^\d{4}-\d\d-\d\d[\d T:.+Z-]*$/.test(original)) return original
    // PostgreSQL reads UTC+2 as POSIX does, as two hours west.
    const text = original
      .trim()
      .replace(/\b(?:UTC|GMT) ?(?=[+-]\d)/i, '')
      .replace(COMPACT, '$1-$2-$3T$4:$5:')
    if (/^\d{4}-\d\d-\d\d/.test(text)) return text
    const [, first, mark, second, year, time = ''] = DAY_AND_MONTH.exec(text) ?? []
    if (year ? year.length === 2 : namesMonthButNoYear(text))
      throw new BadValue(
        `${shown(text)} has no full year, so it can be read in several ways. Write it as YYYY-MM-DD`,
        'AMBIGUOUS_VALUE',
      )
    if (!year) {
      if (YEAR_NOT_FIRST.test(text) || /^(\d{1,7}|\d{9,})(\.\d+)?$/.test(text))
        throw new BadValue(
          `${shown(text)} is not a date that can be read in only one way. Write it as YYYY-MM-DD`,
          'AMBIGUOUS_VALUE',
        )
      return text
    }
    if (Number(first) > 12 && Number(second) > 12) throw new BadValue(`${shown(text)} has no month`)
    let way: 'dmy' | 'mdy' = Number(second) > 12 ? 'mdy' : 'dmy'
    if (Number(first) > 12 || Number(second) > 12) this.#dates.shownBy(text, way)
    else if (Number(first) !== Number(second))
      way = this.#dates.choose(
        text,
        this.place,
        this.revocable ? { way: mark === '/' ? 'mdy' : 'dmy', presumed: false } : undefined,
      )
    const [day, month] = way === 'dmy' ? [first, second] : [second, first]
    return `${year}-${month.padStart(2, '0')}-${day.padStart(2, '0')}${time}`
  }

  /** Throws if a value was read on a trial that nothing bore out. */
  finish(): void {
    this.#decimal.finish()
    this.#dates.finish()
  }
}
