// Decides which cell a value becomes, and notes how wide its column must be.
//
// What must stay true: a value is a number or a date only if every spreadsheet program reads the
// same value back. Any other is its exact text. The exceptions are that times keep only their
// milliseconds, and that a `numeric` with no declared scale may be rounded past its fourth decimal.
// No cell is ever a formula.

import { textAt } from '../../../core/bytes/cell-writer.js'
import type { Column } from '../../../core/rows/row-layout.js'
import { minorUnits, minorUnitsOfText } from '../money.js'
import {
  decimalsOf,
  decimalsOfShort,
  decimalStyle,
  isInRange,
  rounded,
  SPELLED,
  SPELLED_AT,
  spellAmount,
  spellRounded,
} from './decimals.js'
import { MAX_DIGITS, MAX_TEXT_LENGTH, textTooLong } from './limits.js'
import { isPlainText, type RowXml } from './row-xml.js'
import { STYLE } from './styles.js'

const MILLIS_PER_DAY = 86_400_000
const DAYS_TO_1970 = 25_569
/** 1900-03-01. Excel counts a 29 February before it, and LibreOffice does not. */
const FIRST_DAY = 61
/** 9999-12-31. */
const LAST_DAY = 2_958_465

const FIRST_LONG_INTEGER = 10 ** MAX_DIGITS
const FIRST_OF_TEN_DIGITS = 1e9
/** From here on, the general format shows an exponent. */
const FIRST_WIDE_INTEGER = 1e11

const CLOCK = /^(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d+)?$/
const FORMULA_STARTS = Uint8Array.from({ length: 128 }, (_, code) =>
  Number('=+-@'.includes(String.fromCharCode(code))),
)
const MAX_BYTES_PER_UNIT = 3

/** In characters. A number that is too wide shows as `###`, and later ones may be larger. */
const WIDTH = { min: 8, max: 60, margin: 2, filterButton: 2, number: 10, float: 12, growth: 2 }
const DATE_WIDTH = 'yyyy-mm-dd'.length
const TIME_WIDTH = 'hh:mm:ss.000'.length

export class Cells {
  /** The widest value so far. */
  #width = WIDTH.min
  /** Once a time has had milliseconds, all show them, so that they line up. */
  #showsMillis = false
  readonly #mayRound: boolean
  /** Set for `money` that is written as numbers. */
  readonly moneyScale: number | undefined

  /** The cells of one column, which is at `index`. */
  constructor(
    readonly column: Column,
    private readonly index: number,
    private readonly xml: RowXml,
    hasNativeNumbers: boolean,
  ) {
    const { type, digits } = column
    this.#mayRound =
      hasNativeNumbers && type?.name === 'numeric' && (!digits || digits.areImplied === true)
    this.moneyScale = hasNativeNumbers && type?.name === 'money' ? digits?.scale : undefined
  }

  /** For the values so far. */
  get width(): number {
    // Bold letters are wider.
    const ofHeader = Math.ceil(this.column.name.length * 1.1) + WIDTH.filterButton
    return Math.min(Math.max(this.#width, ofHeader), WIDTH.max) + WIDTH.margin
  }

  header(): void {
    this.#text(STYLE.header, this.column.name)
  }

  boolean(value: boolean): void {
    this.xml.boolean(this.index, value)
  }

  text(text: string): void {
    const styleFor = text.includes('\n') ? linesStyle : textStyle
    this.#text(styleFor(text.charCodeAt(0)), text)
  }

  /** For text in a DataRow. */
  textBytes(source: DataView, at: number, length: number): void {
    if (length <= MAX_TEXT_LENGTH && isPlainText(source, at, length)) {
      this.#fit(length)
      return this.xml.textBytes(this.index, textStyle(source.getUint8(at)), source, at, length)
    }
    if (length > MAX_TEXT_LENGTH * MAX_BYTES_PER_UNIT) throw textTooLong(this.column.name)
    this.text(textAt(source, at, length))
  }

  /** For a number or a date that a cell cannot hold. */
  exactText(text: string): void {
    this.#text(STYLE.exactText, text)
  }

  /** Gives false, and writes nothing, if it has too many digits or is NaN. */
  integer(value: number): boolean {
    const size = Math.abs(value)
    if (!(size < FIRST_LONG_INTEGER)) return false
    const isWide = size >= FIRST_WIDE_INTEGER
    this.#fit(size < FIRST_OF_TEN_DIGITS ? WIDTH.number : MAX_DIGITS + 1)
    this.xml.integer(this.index, isWide ? STYLE.fixed : STYLE.general, value)
    return true
  }

  /** For a decimal number, NaN or an infinity. It shows as many decimals as it is written with. */
  decimal(text: string): void {
    const style = decimalStyle(text)
    if (style === undefined) return this.#longDecimal(text)
    this.#fitDecimal(text.length)
    this.xml.number(this.index, style, text)
  }

  /** The same, for text in a DataRow. */
  decimalBytes(source: DataView, at: number, length: number): void {
    const decimals = decimalsOfShort(source, at, length)
    if (decimals < 0) return this.#longDecimalBytes(source, at, length)
    this.#fitDecimal(length)
    this.xml.numberBytes(this.index, STYLE.fixed + decimals, source, at, length)
  }

  /** For PostgreSQL's text of an amount, in a column that has a `moneyScale`. */
  money(text: string): void {
    const units = minorUnitsOfText(text, this.moneyScale as number)
    if (!this.#amount(Number(units), text.length)) this.exactText(text)
  }

  /** The same, for text in a DataRow. */
  moneyBytes(source: DataView, at: number, length: number): void {
    if (!this.#amount(minorUnits(source, at, length), length)) {
      this.exactText(textAt(source, at, length))
    }
  }

  /** For the digits of a binary float. A cell is a double, so it holds all seventeen. */
  float(text: string): void {
    if (!isInRange(Number(text))) return this.exactText(text)
    this.#fit(WIDTH.float)
    this.xml.number(this.index, STYLE.general, text)
  }

  /** The same, for text in a DataRow. */
  floatBytes(source: DataView, at: number, length: number): void {
    if (decimalsOf(source, at, length) < 0) return this.float(textAt(source, at, length))
    this.#fit(WIDTH.float)
    this.xml.numberBytes(this.index, STYLE.general, source, at, length)
  }

  /** For days since 1970. Gives false, and writes nothing, if a cell cannot hold the date. */
  date(days: number): boolean {
    const serial = days + DAYS_TO_1970
    if (!isSerialDay(serial)) return false
    this.#fit(DATE_WIDTH)
    this.xml.serial(this.index, STYLE.date, serial, 0)
    return true
  }

  /** The same for whole milliseconds since 1970, on the wall clock. */
  timestamp(millis: number): boolean {
    const days = Math.floor(millis / MILLIS_PER_DAY)
    const serial = days + DAYS_TO_1970
    if (!isSerialDay(serial)) return false
    const ofDay = (millis - days * MILLIS_PER_DAY) | 0
    this.#showsMillis ||= ofDay % 1000 !== 0
    this.#fit(DATE_WIDTH + TIME_WIDTH)
    const style = this.#showsMillis ? STYLE.timestampWithMillis : STYLE.timestamp
    this.xml.serial(this.index, style, serial, ofDay)
    return true
  }

  /** For PostgreSQL's text of a time of day. `24:00:00` would show as midnight, and so is text. */
  time(text: string): void {
    if (!CLOCK.test(text)) return this.exactText(text)
    const millis = Date.parse(`1970-01-01T${text.slice(0, TIME_WIDTH)}Z`)
    this.#showsMillis ||= millis % 1000 !== 0
    this.#fit(TIME_WIDTH)
    const style = this.#showsMillis ? STYLE.timeWithMillis : STYLE.time
    this.xml.number(this.index, style, String(millis / MILLIS_PER_DAY))
  }

  #longDecimal(text: string): void {
    const value = this.#mayRound ? rounded(text) : undefined
    if (value === undefined) return this.exactText(text)
    const digits = String(value)
    const size = Math.abs(value)
    // The general format shows as many decimals as the column has room for.
    if (size < FIRST_WIDE_INTEGER || digits.includes('e')) return this.float(digits)
    this.#fitDecimal(digits.length)
    this.xml.number(this.index, STYLE.fixed + (digits.split('.')[1]?.length ?? 0), digits)
  }

  #longDecimalBytes(source: DataView, at: number, length: number): void {
    const spelled = this.#mayRound ? spellRounded(source, at, length) : 0
    if (spelled === 0) return this.decimal(textAt(source, at, length))
    this.#fit(WIDTH.float)
    this.xml.numberBytes(this.index, STYLE.general, SPELLED, SPELLED_AT, spelled)
  }

  /** Gives false, and writes nothing, if it has too many digits or is NaN. */
  #amount(units: number, length: number): boolean {
    if (!(Math.abs(units) < FIRST_LONG_INTEGER)) return false
    const scale = this.moneyScale as number
    this.#fitDecimal(length)
    this.xml.numberBytes(
      this.index,
      STYLE.fixed + scale,
      SPELLED,
      SPELLED_AT,
      spellAmount(units, scale),
    )
    return true
  }

  #text(style: number, text: string): void {
    if (text.length > MAX_TEXT_LENGTH) throw textTooLong(this.column.name)
    this.#fit(text.length)
    this.xml.text(this.index, style, text)
  }

  #fitDecimal(length: number): void {
    const separators = length >> 2
    this.#fit(Math.max(length + separators + WIDTH.growth, WIDTH.number))
  }

  #fit(width: number): void {
    if (width > this.#width) this.#width = width
  }
}

function startsFormula(code: number): boolean {
  return code < FORMULA_STARTS.length && FORMULA_STARTS[code] === 1
}

function textStyle(firstCode: number): number {
  return startsFormula(firstCode) ? STYLE.quoted : STYLE.general
}

function linesStyle(firstCode: number): number {
  return startsFormula(firstCode) ? STYLE.quotedLines : STYLE.lines
}

function isSerialDay(serial: number): boolean {
  return serial >= FIRST_DAY && serial <= LAST_DAY
}
