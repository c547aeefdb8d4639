import { failureNote } from '../failure-note.js'
import type { Format } from '../format.js'

export const parquet: Format = {
  name: 'parquet',
  mediaTypes: ['application/vnd.apache.parquet'],
  aliases: ['application/x-parquet'],
  binary: true,
  compressed: true,
  async writer(options) {
    const { parquetWriter } = await import('./encoder.js')
    return parquetWriter(options)
  },
  isWhole: (end) => end.toString('latin1').endsWith('PAR1'),
  // A reader starts from the footer, which a broken file never gets.
  failure: failureNote,
}
