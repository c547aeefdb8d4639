// Reads PostgreSQL's text for `money`. Its marks and its currency depend on the database's locale,
// but it always has as many decimals as that currency, so its digits count the smallest unit.

const [MINUS, PARENTHESIS, ZERO, NINE] = Buffer.from('-(09')
/** The bytes of U+2212. */
const WIDE_MINUS = 0xe28892
const AMOUNT = /^\D*\d{1,19}(?:\D(?<last>\d{1,10})){0,10}\D*$/

/** The amount in the currency's smallest unit. It is exact if it is a safe integer. */
export function minorUnits(source: DataView, at: number, length: number): number {
  let units = 0
  let isNegative = false
  let lastThree = 0
  for (const end = at + length; at < end; at++) {
    const byte = source.getUint8(at)
    lastThree = ((lastThree << 8) | byte) & 0xffffff
    if (byte >= ZERO && byte <= NINE) units = units * 10 + byte - ZERO
    else if (byte === MINUS || byte === PARENTHESIS || lastThree === WIDE_MINUS) isNegative = true
  }
  return isNegative ? -units : units
}

/** The same, always exact, for text that an application may have changed: nothing if it is no amount. */
export function minorUnitsOfText(text: string, scale: number): bigint | undefined {
  const match = AMOUNT.exec(text)
  const lastDigits = match?.groups?.last?.length ?? 0
  // Without decimals, what follows the last mark is a group of thousands.
  const fits = scale > 0 ? lastDigits === scale : lastDigits === 0 || lastDigits >= 3
  if (!match || !fits) return undefined
  const units = BigInt(text.replace(/\D/g, ''))
  return /[-(−]/.test(text) ? -units : units
}
