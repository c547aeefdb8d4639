import { BOM, delimitedText } from '../delimited.js'
import { failureText } from '../failure.js'
import type { FileFacts, Format } from '../format.js'
import { textWriter } from '../text-writer.js'
import { csvCell, csvCells } from './cells.js'
import { unguard, unguardStart } from './formula-guard.js'
import { csvReader } from './reader.js'
import { CsvSplitter } from './splitter.js'

function keyValues(record: string, key: readonly string[], file: FileFacts): string {
  const original = file.isOfEarlierRelease ? unguardStart : unguard
  const header = file.bom ? file.header.slice(BOM.length) : file.header
  const { rows } = new CsvSplitter(',').push(header + record, true)
  const [names, cells] = rows.map((row) =>
    row.map((cell) => (cell && file.guard ? original(cell) : cell)),
  )
  return JSON.stringify(key.map((name) => cells[names.indexOf(name)]))
}

export const csv: Format = {
  ...csvReader,
  writer: textWriter(
    delimitedText({ delimiter: ',', lineEnd: '\r\n', cells: csvCells, spell: csvCell }),
  ),
  hasHeadings: true,
  // The quote is never closed.
  failure: (failure) => `"${failureText(failure)}`,
  file: {
    fetchedAs: csvReader.mediaTypes[0],
    open: '',
    separator: '',
    close: '',
    quote: '"',
    keyValues,
  },
}
