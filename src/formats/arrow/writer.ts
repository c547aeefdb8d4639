import { failureNote } from '../failure-note.js'
import type { Format } from '../format.js'
import { END_OF_STREAM, UNFINISHED_MESSAGE } from './framing.js'

export const arrow: Format = {
  name: 'arrow',
  mediaTypes: ['application/vnd.apache.arrow.stream'],
  binary: true,
  async writer(options) {
    const { arrowWriter } = await import('./encoder.js')
    return arrowWriter(options)
  },
  isWhole: (end) => end.subarray(-END_OF_STREAM.length).equals(END_OF_STREAM),
  failure: (failure) => Buffer.concat([UNFINISHED_MESSAGE, failureNote(failure)]),
}
