import { failureNote } from '../failure-note.js'
import type { Format } from '../format.js'
import { END_OF_STREAM, FILE_MAGIC, UNFINISHED_MESSAGE } from './framing.js'

export const arrow: Format = {
  name: 'arrow',
  otherName: 'arrows',
  mediaTypes: ['application/vnd.apache.arrow.stream'],
  binary: true,
  async writer(options) {
    const { arrowWriter } = await import('./encoder.js')
    return arrowWriter(options)
  },
  isWhole: (end) => end.subarray(-END_OF_STREAM.length).equals(END_OF_STREAM),
  failure: (failure) => Buffer.concat([UNFINISHED_MESSAGE, failureNote(failure)]),
}

export const feather: Format = {
  name: 'feather',
  mediaTypes: ['application/vnd.apache.arrow.file'],
  binary: true,
  async writer(options) {
    const { featherWriter } = await import('./encoder.js')
    return featherWriter(options)
  },
  isWhole: (end) => end.subarray(-FILE_MAGIC.length).equals(FILE_MAGIC),
  failure: failureNote,
}
