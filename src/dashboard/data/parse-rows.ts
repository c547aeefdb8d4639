// The page parses rows as the client does, except that each number keeps its digits.

import { members } from '../../../core/json/scan.js'
import { parseRecords } from '../../client/numbers.js'
import { keepDigits } from '../model/decimals.js'
import type { Row } from '../model/source.js'

export function parseRows(texts: readonly string[]): Row[] {
  if (texts.length === 0) return []
  const rows = parseRecords(texts, {}) as Row[]
  rows.forEach((row, index) => keepDigits(row, texts[index]))
  return rows
}

/** One result of a watch. */
export function parseResult(text: string): { rows: Row[] } {
  const rows = new Map(members(text)).get('rows') as string
  return { rows: parseRows(Array.from(members(rows), ([, row]) => row)) }
}
