import { failureNote } from '../failure-note.js'
import type { Format } from '../format.js'
import { SIZE_LIMITS } from './limits.js'

/** The record that ends a zip archive. */
const END_RECORD_MARK = 'PK\x05\x06'
const END_RECORD_BYTES = 22

export const xlsx: Format = {
  name: 'xlsx',
  mediaTypes: ['application/vnd.openxmlformats-officedocument.spreadsheetml.sheet'],
  binary: true,
  compressed: true,
  hasHeadings: true,
  async writer({ numbers = 'native' }) {
    const { Workbook } = await import('./workbook.js')
    return new Workbook(SIZE_LIMITS, numbers)
  },
  isWhole: (end) => end.subarray(-END_RECORD_BYTES).toString('latin1').startsWith(END_RECORD_MARK),
  // An archive without its directory is broken already. This tells whoever looks at its end why.
  failure: failureNote,
}
