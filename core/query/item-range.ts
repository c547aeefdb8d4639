/** Which of a result's rows are wanted. */
export interface RowWindow {
  offset?: number
  limit?: number
}

const UNIT_AND_RANGE = /^(?:([^=]*)=)?(.*)$/s
const FIRST_AND_LAST = /^(\d+)-(\d*)$/

/** The rows that the headers `Range` and `Range-Unit` ask for, unless they count something else. */
export function itemRange(
  header: string,
  unitHeader = 'items',
): RowWindow | 'malformed' | 'backwards' | undefined {
  const [, unit = unitHeader, range] = UNIT_AND_RANGE.exec(header) as RegExpExecArray
  if (header === '' || unit.trim().toLowerCase() !== 'items') return undefined

  const [, first, last] = FIRST_AND_LAST.exec(range.trim()) ?? []
  const offset = Number(first)
  if (!Number.isSafeInteger(offset)) return 'malformed'
  // No result is long enough to reach an end that is too large to be exact.
  if (last === '' || Number(last) >= Number.MAX_SAFE_INTEGER) return { offset }
  if (Number(last) < offset) return 'backwards'
  return { offset, limit: Number(last) - offset + 1 }
}

/** The rows that are in both. */
export function overlap(one: RowWindow, other: RowWindow): RowWindow {
  const offset = Math.max(one.offset ?? 0, other.offset ?? 0)
  const limit = Math.min(rowsFrom(offset, one), rowsFrom(offset, other))
  return { offset, limit: limit === Infinity ? undefined : Math.max(0, limit) }
}

function rowsFrom(start: number, { offset = 0, limit = Infinity }: RowWindow): number {
  return limit - (start - offset)
}
