import { failureText } from '../failure.js'
import type { Format } from '../format.js'

export const xlsx: Format = {
  name: 'xlsx',
  mediaTypes: ['application/vnd.openxmlformats-officedocument.spreadsheetml.sheet'],
  binary: true,
  compressed: true,
  async writer() {
    const { Workbook } = await import('./workbook.js')
    return new Workbook()
  },
  // An archive without its directory is broken already. This tells whoever looks at its end why.
  failure: (failure) => `\n${failure.message}\n${failureText(failure)}`,
}
