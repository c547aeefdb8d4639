import { keyValues } from '../../client/read-records.js'
import { CsvSplitter } from '../../formats/csv-splitter.js'
import { unguard } from '../../formats/csv.js'

const [NEWLINE, QUOTE] = Buffer.from('\n"')

/** The whole records at the start of some bytes. */
export interface Cut {
  records: number
  /** Where the first one ends, the last one starts and the last one ends. */
  firstEnd: number
  lastStart: number
  end: number
}

/** Finds the records by their line ends, without parsing them. In CSV a line end inside quotes is no record's end. */
export function cutRecords(bytes: Buffer, csv: boolean): Cut {
  const cut = { records: 0, firstEnd: 0, lastStart: 0, end: 0 }
  let quote = csv ? bytes.indexOf(QUOTE) : -1
  let quoted = false
  for (let at = bytes.indexOf(NEWLINE); at >= 0; at = bytes.indexOf(NEWLINE, at + 1)) {
    for (; quote >= 0 && quote < at; quote = bytes.indexOf(QUOTE, quote + 1)) quoted = !quoted
    if (quoted) continue
    if (cut.records++ === 0) cut.firstEnd = at + 1
    cut.lastStart = cut.end
    cut.end = at + 1
  }
  return cut
}

/** The value for `_after` that goes on from a record. CSV comes with its header line. */
export function positionOf(
  record: string,
  key: readonly string[],
  csv?: { header: string; guarded: boolean },
): string {
  if (!csv) return keyValues(record, key)
  const [names, cells] = new CsvSplitter(',')
    .push(csv.header + record, true)
    .rows.map((row) => row.map((cell) => (cell && csv.guarded ? unguard(cell) : cell)))
  return JSON.stringify(key.map((name) => cells[names.indexOf(name)]))
}
