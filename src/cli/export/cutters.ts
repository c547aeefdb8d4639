const [NEWLINE] = Buffer.from('\n')

/** The whole records at the start of some bytes. */
export interface Cut {
  records: number
  /** Where the first one ends, the last one starts and the last one ends. */
  firstEnd: number
  lastStart: number
  end: number
}

/** Finds the records by their line ends, without parsing them. One inside quotes ends no record. */
export function cutRecords(bytes: Buffer, quoteMark?: string): Cut {
  const cut = { records: 0, firstEnd: 0, lastStart: 0, end: 0 }
  const mark = quoteMark?.charCodeAt(0) ?? 0
  let quote = quoteMark ? bytes.indexOf(mark) : -1
  let quoted = false
  for (let at = bytes.indexOf(NEWLINE); at >= 0; at = bytes.indexOf(NEWLINE, at + 1)) {
    while (quote >= 0 && quote < at) {
      quoted = !quoted
      quote = bytes.indexOf(mark, quote + 1)
    }
    if (quoted) continue
    if (cut.records === 0) cut.firstEnd = at + 1
    cut.records++
    cut.lastStart = cut.end
    cut.end = at + 1
  }
  return cut
}
