/** A JSON number that a double cannot hold, kept as its digits. */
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

export function isJsonNumber(text: string): boolean {
  return JSON_NUMBER.test(text)
}

/** Whether the JSON number `digits` has the same value after a trip through a double. */
export function fitsDouble(digits: string): boolean {
  const value = Number(digits)
  if (/^-?\d+$/.test(digits)) return Number.isSafeInteger(value)
  return Number.isFinite(value) && scientific(String(value)) === scientific(digits)
}

function scientific(digits: string): string {
  const [, whole, fraction = '', exponent = '0'] = JSON_NUMBER.exec(digits) as RegExpExecArray
  const significant = (whole + fraction).replace(/^0+/, '')
  let end = significant.length
  while (significant[end - 1] === '0') end--
  return end === 0
    ? '0'
    : `${significant.slice(0, end)}e${Number(exponent) + significant.length - fraction.length}`
}
