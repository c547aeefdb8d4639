import pg from 'pg'
import { parseExact } from '../../core/json/parse-exact.js'
import { ExactDate } from '../../core/json/exact-date.js'

export type Parser = (text: string) => unknown
/** Gives the parser for a type, by its OID. */
export type ParserFor = (oid: number) => Parser

const stockParser = (oid: number): Parser => pg.types.getTypeParser(oid, 'text') as Parser
const { builtins } = pg.types
const ARRAYS = {
  text: 1009,
  date: 1182,
  timestamp: 1115,
  timestamptz: 1185,
  interval: 1187,
  numeric: 1231,
  json: 199,
  jsonb: 3807,
}

export const parseMoment: Parser = (text) => new ExactDate(text)
const parseJson: Parser = (text) => parseExact(text)
const parseInterval: Parser = (text) => {
  const interval = stockParser(builtins.INTERVAL)(text)
  if (typeof interval !== 'object') return interval
  return Object.defineProperties(interval, {
    toJSON: { value: () => text },
    toPostgres: { value: () => text },
  })
}

function arrayOf(parse: Parser): Parser {
  const parseAll = (value: unknown): unknown => {
    if (Array.isArray(value)) return value.map(parseAll)
    return value === null ? null : parse(value as string)
  }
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

/**
 * Gives the JavaScript types that `pg` gives, without its losses, except where `types` has a parser
 * of its own.
 */
export function exactParsers(types?: pg.CustomTypesConfig): ParserFor {
  return (oid) => {
    const stock = stockParser(oid)
    const own = types?.getTypeParser(oid, 'text') as Parser | undefined
    return own && own !== stock ? own : (EXACT.get(oid) ?? stock)
  }
}
