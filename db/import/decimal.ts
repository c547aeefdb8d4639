// Arithmetic on a number's text, so that no digit passes through a double.

const DECIMAL = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d+))?$/i
/** Far more than an integer, an amount of money or a moment has. */
const MAX_DIGITS = 400

export interface Scaled {
  /** Rounded half away from zero, as PostgreSQL rounds. */
  units: bigint
  /** Whether nothing was rounded away. */
  exact: boolean
}

/** `text` times ten to the power of `places`, or nothing if it is no number of a usual size. */
export function scaled(text: string, places: number): Scaled | undefined {
  const match = text.length <= MAX_DIGITS && DECIMAL.exec(text)
  if (!match) return undefined
  const [, sign, whole, fraction = '', exponent = '0'] = match
  const shift = Number(exponent) + places - fraction.length
  if (Math.abs(shift) > MAX_DIGITS) return undefined
  const digits = BigInt(whole + fraction) * 10n ** BigInt(Math.max(shift, 0))
  const divisor = 10n ** BigInt(Math.max(-shift, 0))
  const size = (digits + divisor / 2n) / divisor
  return { units: sign === '-' ? -size : size, exact: digits % divisor === 0n }
}

/** The reverse of `scaled`. */
export function decimalText(units: bigint, places: number, mark = '.'): string {
  if (places === 0) return String(units)
  const sign = units < 0n ? '-' : ''
  const digits = String(units < 0n ? -units : units).padStart(places + 1, '0')
  return sign + digits.slice(0, -places) + mark + digits.slice(-places)
}
