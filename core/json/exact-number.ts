/**
 * A JSON number that a double cannot hold, kept as its digits.
 *
 * @example
 * const share = new ExactNumber('0.12345678901234567890')
 * console.log(share.digits, Number(share))
 */
export class ExactNumber {
  constructor(readonly digits: string) {}

  toString(): string {
    return this.digits
  }

  /** The nearest double, for arithmetic. */
  valueOf(): number {
    return Number(this.digits)
  }

  /** `JSON.stringify` cannot write raw digits; as a string, none is lost. */
  toJSON(): string {
    return this.digits
  }
}

const JSON_NUMBER = /^-?(0|[1-9]\d*)(?:\.(\d+))?(?:[eE]([+-]?\d+))?$/
const INTEGER = /^-?\d+$/

export function isJsonNumber(text: string): boolean {
  return JSON_NUMBER.test(text)
}

/** Whether the JSON number `digits` has the same value after a trip through a double. */
export function fitsDouble(digits: string): boolean {
  const value = Number(digits)
  if (INTEGER.test(digits)) return Number.isSafeInteger(value)
  return Number.isFinite(value) && scientific(String(value)) === scientific(digits)
}

/** Whether two JSON numbers have the same value, however each is spelled. */
export function isSameNumber(first: string, second: string): boolean {
  const magnitude = scientific(first)
  const haveSameSign = (first[0] === '-') === (second[0] === '-')
  return magnitude === scientific(second) && (haveSameSign || magnitude === '0')
}

/** One spelling for each magnitude, so that `1.50` and `15e-1` compare as equal. */
function scientific(digits: string): string {
  const [, whole, fraction = '', exponent = '0'] = JSON_NUMBER.exec(digits) as RegExpExecArray
  const significant = (whole + fraction).replace(/^0+/, '')
  let end = significant.length
  while (significant[end - 1] === '0') end--
  if (end === 0) return '0'
  const power = Number(exponent) + significant.length - fraction.length
  return `${significant.slice(0, end)}e${power}`
}
