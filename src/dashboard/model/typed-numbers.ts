// Numbers as people type them, which PostgreSQL would refuse: 1,000, or 2.5 for an integer.

const BITS = { int2: 16n, int4: 32n, int8: 64n }
export type NumberType = keyof typeof BITS | 'numeric'
export const NUMBER_TYPES = [...Object.keys(BITS), 'numeric']

const INTEGER_TYPES: Record<string, NumberType> = {
  smallint: 'int2',
  int2: 'int2',
  integer: 'int4',
  int4: 'int4',
  bigint: 'int8',
  int8: 'int8',
}
const WITH_THOUSANDS = /^[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$/
const DECIMAL = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?$/
const OTHER_NUMERIC = /^[+-]?(nan|inf(inity)?|[\d.]+e[+-]?\d+)$/i

/** Undefined if the text can go to a column of this type as it is. */
export function numberTypeFor(text: string, columnType: string): NumberType | undefined {
  const type = Object.hasOwn(INTEGER_TYPES, columnType) ? INTEGER_TYPES[columnType] : 'numeric'
  if (type === 'numeric') return /^-?\d+(\.\d+)?$/.test(text) ? undefined : type
  return /^-?\d+$/.test(text) && exactly(text, type) !== undefined ? undefined : type
}

/** The number as the type spells it, or undefined if no value of the type equals it. */
export function exactly(typed: string, type: NumberType): string | undefined {
  const text = plain(typed, type)
  if (type === 'numeric') return text
  const { floor, ceiling } = integersAround(text)
  return floor === ceiling && sideOf(floor, type) === 'within' ? String(floor) : undefined
}

/** A test in the query grammar that the same values pass. */
export function comparison(
  operator: 'gt' | 'gte' | 'lt' | 'lte',
  typed: string,
  type: NumberType,
): string {
  const text = plain(typed, type)
  if (type === 'numeric') return `${operator}.${text}`
  const { floor, ceiling } = integersAround(text)
  const bound = operator === 'gt' || operator === 'lte' ? floor : ceiling
  const side = sideOf(bound, type)
  if (side === 'within') return `${operator}.${bound}`
  return operator.startsWith('gt') === (side === 'below') ? 'not.is.null' : 'in.()'
}

function plain(typed: string, type: NumberType): string {
  const text = typed.trim()
  if (WITH_THOUSANDS.test(text)) return text.replaceAll(',', '')
  if (DECIMAL.test(text) || (type === 'numeric' && OTHER_NUMERIC.test(text))) return text
  throw new Error(`"${text}" is not a number. Write one like 1,000 or 2.5.`)
}

function integersAround(decimal: string): { floor: bigint; ceiling: bigint } {
  const [, sign, whole, fraction = ''] = DECIMAL.exec(decimal) as RegExpExecArray
  const inner = BigInt(whole)
  const outer = /[1-9]/.test(fraction) ? inner + 1n : inner
  return sign === '-' ? { floor: -outer, ceiling: -inner } : { floor: inner, ceiling: outer }
}

function sideOf(value: bigint, type: keyof typeof BITS): 'below' | 'within' | 'above' {
  const end = 1n << (BITS[type] - 1n)
  if (value < -end) return 'below'
  return value < end ? 'within' : 'above'
}
