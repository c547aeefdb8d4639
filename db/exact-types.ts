import pg from 'pg'
import { parseExact } from '../json/parse-exact.js'

type Parser = (text: string) => unknown

const MOMENT = /^(\d+)-(\d\d)-(\d\d)(?: (\d\d):(\d\d):(\d\d)(\.\d+)?(?:([+-])(\d\d)(?::(\d\d))?(?::(\d\d))?)?)?( BC)?$/
/** `Date.UTC` reads the years 0 to 99 as 1900 and on, so years are moved by a whole calendar cycle and back. */
const MS_PER_400_YEARS = 146_097 * 86_400_000

/**
 * A `Date` that remembers what PostgreSQL sent, and gives that back in JSON and as a query parameter until it is
 * changed. A `date` or `timestamp` counts as UTC, whatever the time zone of the process.
 */
export class ExactDate extends Date {
  readonly #text: string
  readonly #time: number

  constructor(text: string) {
    const parts = MOMENT.exec(text)
    super(parts ? timeOf(parts) : NaN)
    this.#time = this.getTime()
    this.#text = parts?.[4] ? `${text.slice(0, text.indexOf(' '))}T${parts[4]}:${parts[5]}:${parts[6]}${parts[7] ?? ''}${zoneOf(parts)}${parts[12] ?? ''}` : text
  }

  override toJSON(): string {
    return Object.is(this.getTime(), this.#time) ? this.#text : super.toJSON()
  }
}

function timeOf([, year, month, day, hour = '0', minute = '0', second = '0', fraction = '.', sign, zoneHours, zoneMinutes = '0', zoneSeconds = '0', bc]: string[]): number {
  const offset = sign ? (sign === '-' ? -1000 : 1000) * (+zoneHours * 3600 + +zoneMinutes * 60 + +zoneSeconds) : 0
  const millis = +fraction.padEnd(4, '0').slice(1, 4)
  const cycles = bc ? 13 : 1
  return Date.UTC((bc ? 1 - +year : +year) + 400 * cycles, +month - 1, +day, +hour, +minute, +second, millis) - cycles * MS_PER_400_YEARS - offset
}

function zoneOf(parts: string[]): string {
  return parts[8] ? `${parts[8]}${parts[9]}:${parts[10] ?? '00'}${parts[11] ? `:${parts[11]}` : ''}` : ''
}

const stockParser = (oid: number): Parser => pg.types.getTypeParser(oid, 'text') as Parser
const { builtins } = pg.types
const ARRAYS = { text: 1009, date: 1182, timestamp: 1115, timestamptz: 1185, interval: 1187, numeric: 1231, json: 199, jsonb: 3807 }

const parseMoment: Parser = (text) => new ExactDate(text)
const parseJson: Parser = (text) => parseExact(text)
const parseInterval: Parser = (text) => {
  const interval = stockParser(builtins.INTERVAL)(text)
  if (typeof interval !== 'object') return interval
  return Object.defineProperties(interval, { toJSON: { value: () => text }, toPostgres: { value: () => text } })
}

function arrayOf(parse: Parser): Parser {
  const parseAll = (value: unknown): unknown => (Array.isArray(value) ? value.map(parseAll) : value === null ? null : parse(value as string))
  return (text) => parseAll(stockParser(ARRAYS.text)(text))
}

/** Where `pg`'s own parser would change a value. */
const EXACT = new Map<number, Parser>([
  [builtins.DATE, parseMoment],
  [builtins.TIMESTAMP, parseMoment],
  [builtins.TIMESTAMPTZ, parseMoment],
  [builtins.INTERVAL, parseInterval],
  [builtins.JSON, parseJson],
  [builtins.JSONB, parseJson],
  [ARRAYS.date, arrayOf(parseMoment)],
  [ARRAYS.timestamp, arrayOf(parseMoment)],
  [ARRAYS.timestamptz, arrayOf(parseMoment)],
  [ARRAYS.interval, arrayOf(parseInterval)],
  [ARRAYS.numeric, arrayOf(String)],
  [ARRAYS.json, arrayOf(parseJson)],
  [ARRAYS.jsonb, arrayOf(parseJson)],
])

/** Gives the JavaScript types that `pg` gives, without its losses. */
export function exactParser(oid: number): Parser {
  return EXACT.get(oid) ?? stockParser(oid)
}
